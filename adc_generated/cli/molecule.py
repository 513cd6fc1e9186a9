"""From an input file to a PySCF molecule."""

from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from pyscf import gto
from pyscf.data.elements import charge as atomic_number

from adc_generated.base.errors import InputError
from adc_generated.cli.basis import load_basis
from adc_generated.cli.console import note
from adc_generated.cli.readers.fcidump import Hamiltonian, parse_fcidump, starts_fcidump
from adc_generated.cli.readers.geometry import Geometry, parse_xyz
from adc_generated.cli.readers.text import read_lines

MAX_BASIS_FUNCTIONS = 20_000
# In the full group, an open shell could not relax, and a state's irrep is no simple product.
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


@dataclass(frozen=True)
class System:
    """What the SCF runs on. With a `hamiltonian`, `mol` only counts electrons and orbitals."""

    mol: Any
    hamiltonian: Hamiltonian | None = None


def read_input(
    path: str | Path, unit: str | None = None, max_memory: float = float("inf")
) -> Geometry | Hamiltonian:
    """An XYZ or FCIDUMP file, told apart by content. It is read once, so it may be a pipe."""
    lines = read_lines(path)
    first = next(lines, None)
    if first is None:
        raise InputError(f"{path} is empty")
    if starts_fcidump(first):
        return parse_fcidump(chain([first], lines), max_memory)
    return parse_xyz(chain([first], lines), str(path), unit)


def build_molecule(
    geometry: Geometry,
    basis: str,
    *,
    charge: int | None = None,
    multiplicity: int | None = None,
    symmetry: bool = False,
) -> System:
    """The molecule in a named basis or that of a file; by default neutral, with the least spin."""
    symbols = [symbol for symbol, _ in geometry.atoms]
    loaded = load_basis(basis, list(dict.fromkeys(symbols)))
    in_ecps = sum(loaded.ecps[symbol][0] for symbol in symbols if symbol in loaded.ecps)
    electrons = sum(map(atomic_number, symbols)) - in_ecps - (charge or 0)
    _check_title(geometry, "charge", charge, default=0)
    _check_title(geometry, "multiplicity", multiplicity, default=1 + electrons % 2)
    subject = f"{geometry.formula} with charge {charge or 0}"
    mol = gto.Mole(
        atom=list(geometry.atoms),
        unit="angstrom",
        basis=loaded.functions,
        ecp=loaded.ecps,
        cart=loaded.cartesian,
        charge=charge or 0,
        spin=_unpaired_electrons(subject, electrons, multiplicity),
        verbose=0,
    )
    mol.build(dump_input=False, parse_arg=False)
    if mol.nao > MAX_BASIS_FUNCTIONS:
        raise InputError(f"{mol.nao} basis functions are past the limit of {MAX_BASIS_FUNCTIONS}")
    _check_room(mol)
    if symmetry:
        _add_symmetry(mol)

    if loaded.ecps:
        cores = ", ".join(f"{symbol} ({ecp[0]} electrons)" for symbol, ecp in loaded.ecps.items())
        note(f"using the ECP that goes with {basis} for the core of {cores}")
    if loaded.cartesian:
        note(f"using Cartesian functions, as {basis} asks")
    if multiplicity is None and mol.spin:
        note("taking a doublet, since the number of electrons is odd")
    group = f", point group {mol.groupname}" if symmetry else ""
    note(f"{subject}: {electrons} electrons, {mol.nao} basis functions{group}")
    return System(mol)


def build_model(hamiltonian: Hamiltonian, multiplicity: int | None = None) -> System:
    """The system of an FCIDUMP file, by default with the spin that the file gives."""
    mol = gto.Mole(verbose=0).build(dump_input=False, parse_arg=False)
    mol.nelectron = hamiltonian.electrons
    mol.spin = _unpaired_electrons(
        "the Hamiltonian", hamiltonian.electrons, multiplicity or hamiltonian.unpaired + 1
    )
    mol.nao = len(hamiltonian.one_electron)
    mol.enuc = hamiltonian.constant
    mol.incore_anyway = True
    _check_room(mol)
    note(f"FCIDUMP Hamiltonian: {mol.nelectron} electrons, {mol.nao} orbitals")
    return System(mol, hamiltonian)


def _check_title(geometry: Geometry, name: str, given: int | None, default: int) -> None:
    """A title is free text, so it is never obeyed, but neither is it contradicted in silence."""
    if given is None and name in geometry.stated:
        stated, line = geometry.stated[name]
        if stated != default:
            raise line.error(
                f"the title seems to give {name} {stated}, but the default is {default}; "
                f"choose with --{name} {stated} or --{name} {default}"
            )


def _unpaired_electrons(subject: str, electrons: int, multiplicity: int | None) -> int:
    if electrons < 1:
        raise InputError(f"{subject} has no electrons to treat")
    if multiplicity is None:
        return electrons % 2
    unpaired = multiplicity - 1
    if (electrons + unpaired) % 2 or not 0 <= unpaired <= electrons:
        parity = "even" if electrons % 2 else "odd"
        raise InputError(
            f"{subject} has {electrons} electrons, which contradicts multiplicity {multiplicity}; "
            f"it must be {parity} and at most {electrons + 1}, or the charge must change"
        )
    return unpaired


def _check_room(mol: Any) -> None:
    if max(mol.nelec) > mol.nao:
        raise InputError(
            f"{max(mol.nelec)} electrons of one spin do not fit in {mol.nao} orbitals; check the "
            "charge and the multiplicity, or use a larger basis"
        )


def _add_symmetry(mol: Any) -> None:
    try:
        mol.build(dump_input=False, parse_arg=False, symmetry=True)
        if subgroup := _ABELIAN_SUBGROUPS.get(mol.groupname):
            mol.build(dump_input=False, parse_arg=False, symmetry_subgroup=subgroup)
    except (RuntimeError, IndexError) as error:
        raise InputError(
            "the geometry is too nearly symmetric for its point group to be found; give more "
            "digits, or drop --symmetry"
        ) from error
