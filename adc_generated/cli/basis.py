"""From what the user typed to a basis and the ECPs that it was made for."""

import os
import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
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
from adc_generated.cli.extras import import_extra
from adc_generated.cli.readers.basis_file import BasisFile, parse_basis, read_basis_file
from adc_generated.cli.readers.elements import BARE, centre_symbol, element_of
from adc_generated.cli.readers.text import Line, parse_number, plain, quoted, suggestion

MAX_FUNCTIONS, MAX_FUNCTIONS_PER_ATOM = 20_000, 2000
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
# A set that recovers less than these shares of a bare nucleus's 1s and 2p energies is a valence
# set. Relativistic contractions recover little of 1s, and small-core valence sets much.
_MIN_1S_BINDING, _MIN_2P_BINDING = 0.3, 0.8
_DIFFUSE = 0.45  # of def2-SVP's least exponent; augmented sets lie near 0.3, and cc-pV5Z near 0.6
_EVEN_TEMPERED = re.compile(r"(?i)even:((?:[1-9]\d?[spdfg])+):([^:]+):([^:]+)")


@dataclass(frozen=True)
class Basis:
    """Shells and ECPs by centre. Fitting sets are chosen by `name`, if PySCF has the set."""

    functions: dict[str, list[Any]]
    ecps: dict[str, list[Any]]
    cartesian: bool = False
    name: str | None = None


def load_basis(name_or_path: str, centres: Collection[str]) -> Basis:
    """The basis for these elements, ghosts of elements, and bare centres."""
    name, symbols = plain(name_or_path), list(dict.fromkeys(map(element_of, centres)))
    is_even = name.lower().startswith("even:")
    if BARE in centres and not is_even:
        raise InputError(
            f"X is no element, so it has no {name}; give X=even:4s4p:0.05:3, or write a ghost "
            "atom, such as @H, in the geometry"
        )
    library_name = None
    if is_even:
        source = BasisFile(dict.fromkeys(symbols, _even_tempered(name)))
    elif os.path.exists(name_or_path) and not os.path.isdir(name_or_path):
        source = read_basis_file(name_or_path)
    else:
        source, library_name = _named(name, symbols)
    shells = {centre: source.shells.get(element_of(centre), []) for centre in centres}
    _check_coverage(name_or_path, shells)
    ecps = {centre: source.ecps[centre] for centre in centres if centre in source.ecps}
    for centre, functions in shells.items():
        count = check_size(functions)
        if count > MAX_FUNCTIONS_PER_ATOM:
            limit = f"the limit of {MAX_FUNCTIONS_PER_ATOM} for an atom"
            raise InputError(f"{count} basis functions on {centre} are past {limit}")
        if centre not in ecps and _lacks_core(centre, functions, name if library_name else ""):
            raise InputError(
                f"the basis {name_or_path} has no core functions for {centre} and comes with no "
                "ECP for it; give a basis file that holds both, or choose another basis"
            )
    return Basis(shells, ecps, source.cartesian, library_name)


def check_size(shells: Iterable[Any]) -> int:
    """The number of spherical functions, counted before anything is built from them."""
    count = sum((2 * shell[0] + 1) * (len(shell[-1]) - 1) for shell in shells)
    if count > MAX_FUNCTIONS:
        raise InputError(f"{count} basis functions are past the limit of {MAX_FUNCTIONS}")
    return count


def _even_tempered(text: str) -> list[Any]:
    match = _EVEN_TEMPERED.fullmatch(text)
    largest, ratio = (parse_number(match[n]) or 0 if match else 0 for n in (2, 3))
    counts = re.findall(r"(\d+)(.)", match[1].lower()) if match and 1.2 <= ratio <= 100 else []
    shells: list[Any] = [
        ["spdfg".index(letter), [largest / ratio**step, 1.0]]
        for letter, count in {letter: count for count, letter in counts}.items()
        for step in range(int(count))
    ]
    if not shells or not all(1e-8 <= shell[1][0] <= 1e8 for shell in shells):
        raise InputError(
            f"{quoted(text)} must be as even:4s4p:0.05:3 is: the shells, the largest exponent, and "
            "a ratio from 1.2 to 100 that keeps all exponents above 1e-8"
        )
    return shells


def _named(name: str, symbols: list[str]) -> tuple[BasisFile, str | None]:
    """From PySCF's library if that has all of it, and else from the Basis Set Exchange."""
    try:
        source = BasisFile(library_shells(name, symbols), _library_ecps(_key(name), symbols))
    except InputError as error:
        if _is_path(name):
            raise
        problem = f"{error}{'' if str(error).endswith('?') else '.'} For the Basis Set Exchange"
        if exchanged := _from_exchange(name, symbols, problem):
            return exchanged, None
        raise
    # With that package installed, PySCF fills its gaps with the functions but not their ECPs.
    without_ecp = (symbol for symbol in symbols if symbol not in source.ecps)
    if any(_lacks_core(symbol, source.shells[symbol], name) for symbol in without_ecp):
        with suppress(InputError):
            if exchanged := _from_exchange(name, symbols, ""):
                return exchanged, None
    return source, name


def _from_exchange(name: str, symbols: list[str], problem: str) -> BasisFile | None:
    exchange = import_extra("basis_set_exchange", "bse", problem)
    known = {re.sub("[-_ ]", "", known.lower()): known for known in exchange.get_all_basis_names()}
    if _key(name) not in known:
        return None
    try:
        text = exchange.get_basis(known[_key(name)], elements=symbols, fmt="nwchem", header=False)
    except KeyError as error:
        raise InputError(f"the basis {name} lacks functions: {error.args[0]}") from None
    lines = [Line(name, number, line) for number, line in enumerate(text.splitlines(), 1)]
    found = parse_basis(lines, name)
    shape = gto.uncontract if name.lower().startswith("unc") else list
    return BasisFile({symbol: shape(rows) for symbol, rows in found.shells.items()}, found.ecps)


def _is_path(name: str) -> bool:
    return bool(re.search(r"\\|^[^(]*/|\.[A-Za-z]\w*$", name))


def library_shells(name: str, symbols: Collection[str]) -> dict[str, list[Any]]:
    """The functions of a set in PySCF's library; an error unless it has all the elements."""
    key = _key(name)
    pople = _POLARIZED_POPLE.fullmatch(key)
    if (pople[1] if pople else key) not in ALIAS:
        if _is_path(name):
            raise InputError(f"there is no basis file {quoted(name)}")
        spellings = {alias: BSE_META.get(alias, [alias])[0] for alias in ALIAS}
        hint = suggestion(key, spellings, count=3) or "; try a name such as cc-pVDZ or def2-SVP"
        raise InputError(f"unknown basis {quoted(name)}{hint}")
    _check_not_hidden(name)
    shells = {symbol: _library_element(name, symbol) for symbol in symbols}
    _check_coverage(name, shells)
    return shells


def has_diffuse_functions(mol: Any) -> bool:
    """Whether any centre has an exponent well below those of its element's valence shell."""

    def least(shells: list[Any]) -> float:
        return min((row[0] for s in shells for row in s[1:] if np.ndim(row)), default=np.inf)

    for label, shells in mol._basis.items():
        # Bare centres, and the few elements that this set lacks, are measured against carbon.
        element = element_of(centre_symbol(label) or "C")
        usual = _library_element("def2-svp", element) if element != BARE else []
        if least(shells) < _DIFFUSE * least(usual or _library_element("def2-svp", "C")):
            return True
    return False


def _check_not_hidden(name: str) -> None:
    """PySCF would prefer such a file to its library, and evaluate it."""
    if os.path.isfile(shadow := re.sub("(?i)^unc", "", name)):
        raise InputError(f"the file {quoted(shadow)} hides the basis {name}; rename the file")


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
    if not charge:
        return False
    if key.endswith("ppnr") or (key in BSE_META and charge in BSE_META[key][1]):
        return True
    if charge > 18 and _binding(symbol, shells, 1) < _MIN_2P_BINDING:
        return True
    return charge > 2 and _binding(symbol, shells, 0) < _MIN_1S_BINDING


def _binding(symbol: str, shells: list[Any], momentum: int) -> float:
    """The share that the functions recover of the bare nucleus's lowest level of this momentum."""
    if not (shells := [shell for shell in shells if shell[0] == momentum]):
        return 0.0
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0)
    weights, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    independent = weights > 1e-9
    orthonormal = vectors[:, independent] / np.sqrt(weights[independent])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    exact = -((atomic_number(symbol) / (momentum + 1)) ** 2) / 2
    return float(np.linalg.eigvalsh(hamiltonian)[0] / exact)
