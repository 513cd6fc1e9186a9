"""Which correlation-consistent basis a molecule has. Its numbers tell, so no name is needed."""

import re
import warnings
from functools import cache
from typing import Any

import numpy as np

from adc_generated.base.errors import InputError

LETTERS = "dtq56"  # cardinal numbers from 2
NAME = re.compile(r"((?:aug)?ccp(?:w?c)?v)([dtq56])((?:\+d|pd)?z(?:dk3?|pp|ppnr)?)")
ADVICE = "to extrapolate other bases unchecked, give their cardinals"


def cardinal_numbers(molecules: list[Any]) -> list[int]:
    """Of molecules with the same atoms, each of which must keep to one family of bases."""
    cardinals = [set(range(2, 2 + len(LETTERS))) for _ in molecules]
    for atom in range(molecules[0].natm):
        element = molecules[0].atom_pure_symbol(atom)
        found = [_matches(mol, atom) for mol in molecules]
        if not all(found):
            raise InputError(f"a basis of {element} is not correlation consistent; {ADVICE}")
        if not set.intersection(*({family for family, _ in matches} for matches in found)):
            families = " and ".join(min(matches)[0] for matches in found)
            raise InputError(f"the bases of {element} are of different families: {families}")
        for possible, matches in zip(cardinals, found, strict=True):
            possible &= {cardinal for _, cardinal in matches}
    if not all(cardinals):
        raise InputError(f"a basis mixes cardinal numbers among its atoms; {ADVICE}")
    return [min(possible) for possible in cardinals]


def _matches(mol: Any, atom: int) -> list[tuple[str, int]]:
    from pyscf import gto

    element = gto.mole._std_symbol_without_ghost(mol.atom_symbol(atom))
    labels = (mol.atom_symbol(atom), mol.atom_pure_symbol(atom))
    ours = _numbers(next((mol._basis[label] for label in labels if label in mol._basis), []))
    return [
        name
        for name, theirs in _library(element).items()
        if theirs.shape == ours.shape and np.allclose(theirs, ours, rtol=1e-6, atol=1e-9)
    ]


@cache
def _library(element: str) -> dict[tuple[str, int], Any]:
    from pyscf import gto

    library = {}
    for name in filter(None, map(NAME.fullmatch, gto.basis.ALIAS)):
        try:
            with warnings.catch_warnings(action="ignore"):
                shells = gto.basis.load(name[0], element)
        except (RuntimeError, KeyError, OSError):  # this basis lacks the element
            continue
        family, cardinal = f"{name[1]}X{name[3]}", 2 + LETTERS.index(name[2])
        library[family, cardinal] = _numbers(shells)
        library[f"unc-{family}", cardinal] = _numbers(gto.uncontract(shells))
    return library


def _numbers(shells: list[Any]) -> Any:
    return np.sort([x for shell in shells for row in shell for x in np.ravel(row)])
