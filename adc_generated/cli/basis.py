"""From what the user typed to a basis and the ECPs that it was made for."""

import os
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.elements import charge as atomic_number
from pyscf.gto.basis import ALIAS, parse_nwchem_ecp
from pyscf.gto.mole import BSE_META
from pyscf.lib.exceptions import BasisNotFoundError

from adc_generated.base.errors import InputError
from adc_generated.cli.readers.basis_file import read_basis_file
from adc_generated.cli.readers.text import plain, quoted, suggestion

_LIBRARY = Path(gto.basis.__file__).parent
_POLARIZED_POPLE = re.compile(r"(\d+\+*g)\((?:\d?[a-z])+(?:,(?:\d?[a-z])+)?\)")
# Families whose ECPs PySCF files under another name than their functions.
_ECP_NAMES = {
    r"(?:aug)?ccp(?:wc)?v.zpp": "ccpvdzpp",
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfd",
    r"def2mtzvpp?": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
# A set that recovers less than this share of a bare nucleus's 1s energy is a valence set.
_MIN_CORE_BINDING = 0.3


@dataclass(frozen=True)
class Basis:
    """Arguments for a PySCF molecule. A name stays a name: fitting sets are chosen by it."""

    functions: str | dict[str, list[Any]]
    ecps: dict[str, list[Any]]
    cartesian: bool = False


def load_basis(name_or_path: str, symbols: Collection[str]) -> Basis:
    """The named basis, or the one in a file, for the given elements."""
    if os.path.exists(name_or_path) and not os.path.isdir(name_or_path):
        file = read_basis_file(name_or_path)
        shells = {symbol: file.shells.get(symbol, []) for symbol in symbols}
        _check_coverage(name_or_path, shells)
        ecps = {symbol: file.ecps[symbol] for symbol in symbols if symbol in file.ecps}
        basis = Basis(shells, ecps, file.cartesian)
    else:
        name = plain(name_or_path)
        shells = library_shells(name, symbols)
        basis = Basis(name, _library_ecps(_key(name), symbols))
    for symbol in symbols:
        if symbol not in basis.ecps and _lacks_core(symbol, shells[symbol], name_or_path):
            raise InputError(
                f"the basis {name_or_path} has no core functions for {symbol} and comes with no "
                "ECP for it; give a basis file that holds both, or choose another basis"
            )
    return basis


def library_shells(name: str, symbols: Collection[str]) -> dict[str, list[Any]]:
    """The functions of a set in PySCF's library; an error unless it has all the elements."""
    key = _key(name)
    pople = _POLARIZED_POPLE.fullmatch(key)
    if (pople[1] if pople else key) not in ALIAS:
        if os.sep in name or "." in name:
            raise InputError(f"there is no basis file {quoted(name)}")
        spellings = {alias: BSE_META.get(alias, [alias])[0] for alias in ALIAS}
        hint = suggestion(key, spellings, count=3) or "; try a name such as cc-pVDZ or def2-SVP"
        raise InputError(f"unknown basis {quoted(name)}{hint}")
    # PySCF would prefer such a file to its library, and evaluate it.
    shadow = re.sub("(?i)^unc", "", name)
    if os.path.isfile(shadow):
        raise InputError(f"the file {quoted(shadow)} hides the basis {name}; rename the file")
    shells = {symbol: _library_element(name, symbol) for symbol in symbols}
    _check_coverage(name, shells)
    return shells


def _key(name: str) -> str:
    return re.sub("^unc|[-_ ]", "", name.lower())


def _library_element(name: str, symbol: str) -> list[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF advertises another package before it gives up
        try:
            return gto.format_basis({symbol: name})[symbol]
        except (BasisNotFoundError, FileNotFoundError):
            return []


def _check_coverage(name: str, shells: dict[str, list[Any]]) -> None:
    if missing := [symbol for symbol, functions in shells.items() if not functions]:
        raise InputError(
            f"the basis {name} has no functions for {', '.join(missing)}; choose one that has"
        )


def _library_ecps(key: str, symbols: Collection[str]) -> dict[str, list[Any]]:
    for pattern, name in _ECP_NAMES.items():
        if match := re.fullmatch(pattern, key):
            key = match.expand(name)
            break
    file = ALIAS.get(key)
    if not isinstance(file, str) or not file.endswith(".dat"):
        return {}
    ecps = {}
    for symbol in symbols:
        try:
            ecp = parse_nwchem_ecp.load(_LIBRARY / file, symbol)
        except BasisNotFoundError:
            raise InputError(
                f"PySCF cannot read its {key} ECP for {symbol}; give a basis file that holds it"
            ) from None
        if ecp:
            ecps[symbol] = ecp
    return ecps


def _lacks_core(symbol: str, shells: list[Any], name: str) -> bool:
    """Whether the functions were made for an ECP, by the record or by their look."""
    charge, key = atomic_number(symbol), _key(name)
    if key.endswith("ppnr") or (key in BSE_META and charge in BSE_META[key][1]):
        return True
    s_shells = [shell for shell in shells if shell[0] == 0]
    if charge <= 2 or not s_shells:
        return charge > 2
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: s_shells}, spin=None, verbose=0)
    weights, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    independent = weights > 1e-9
    orthonormal = vectors[:, independent] / np.sqrt(weights[independent])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    return bool(np.linalg.eigvalsh(hamiltonian)[0] > -_MIN_CORE_BINDING * charge**2 / 2)
