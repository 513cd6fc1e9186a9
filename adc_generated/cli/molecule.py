"""From what was read to a PySCF molecule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyscf import gto
from pyscf.data.elements import charge as atomic_number

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.cli.atom_bases import basis_choices, basis_of_each_atom
from adc_generated.cli.basis import check_size, load_basis
from adc_generated.cli.console import note
from adc_generated.cli.readers.fcidump import Hamiltonian
from adc_generated.cli.readers.geometry import Geometry
from adc_generated.cli.readers.titles import check_default
from adc_generated.reference.point_group import ABELIAN_SUBGROUPS


@dataclass(frozen=True)
class System:
    """What the SCF runs on. With a `hamiltonian`, `mol` only counts electrons and orbitals."""

    mol: Any
    hamiltonian: Hamiltonian | None = None
    point_charges: Array | None = None  # rows of x, y, z in angstrom, and q
    solution: dict[str, Any] | None = None  # from a chkfile, in place of the SCF
    scf_auxbasis: str | dict[str, Any] | None = None  # None for an SCF with exact integrals
    permittivities: tuple[float, float] | None = None  # of a solvent: static, and optical


def build_molecule(
    geometry: Geometry,
    basis: str | Sequence[str],
    *,
    charge: int | None = None,
    multiplicity: int | None = None,
    symmetry: bool = False,
) -> System:
    """The molecule in the basis of one or several --basis; by default neutral, with least spin."""
    choices = basis_choices([basis] if isinstance(basis, str) else basis)
    mol = _with_basis(geometry, basis_of_each_atom(geometry, choices))
    mol.charge = _settled(geometry, "charge", charge, default=0)
    in_ecps = sum(mol.ecp[label][0] for label, _ in mol.atom if label in mol.ecp)
    electrons = sum(atomic_number(symbol) for symbol, _ in geometry.atoms) - in_ecps - mol.charge
    subject = f"{geometry.formula} with charge {mol.charge}"
    settled = _settled(geometry, "multiplicity", multiplicity, default=1 + electrons % 2)
    mol.spin = _unpaired_electrons(subject, electrons, settled)
    mol.build(dump_input=False, parse_arg=False)
    _check_room(mol)
    if symmetry:
        add_symmetry(mol)
    if mol.spin and multiplicity is None and geometry.multiplicity is None:
        note("taking a doublet, since the number of electrons is odd")
    group = f", point group {mol.groupname}" if symmetry else ""
    note(f"{subject}: {electrons} electrons, {mol.nao} basis functions{group}")
    return System(mol)


def _with_basis(geometry: Geometry, names: list[str]) -> Any:
    """An unbuilt molecule. PySCF tells atoms of one element apart by a number in the label."""
    pairs = [(symbol, name) for (symbol, _), name in zip(geometry.atoms, names, strict=True)]
    kinds = list(dict.fromkeys(pairs))
    loaded = {
        name: load_basis(name, [symbol for symbol, its in kinds if its == name])
        for name in dict.fromkeys(names)
    }
    check_size(shell for symbol, name in pairs for shell in loaded[name].functions[symbol])
    if len({basis.cartesian for basis in loaded.values()}) > 1:
        raise InputError("a Cartesian basis file cannot be mixed with spherical functions")
    mol = gto.Mole(unit="angstrom", basis={}, ecp={}, cart=loaded[names[0]].cartesian, verbose=0)
    labels = {}
    for symbol, name in kinds:
        basis, rivals = loaded[name], [its for same, its in kinds if same == symbol]
        label = labels[symbol, name] = f"{symbol}{rivals.index(name) + 1 if rivals[1:] else ''}"
        mol.basis[label] = basis.name or basis.functions[symbol]
        if ecp := basis.ecps.get(symbol):
            mol.ecp[label] = ecp
            note(f"using the ECP that goes with {name} for {ecp[0]} electrons of {symbol}")
    if len(loaded) == 1:
        mol.basis = loaded[names[0]].name or mol.basis
    if mol.cart:
        note(f"using Cartesian functions, as {names[0]} asks")
    mol.atom = [(labels[pair], xyz) for pair, (_, xyz) in zip(pairs, geometry.atoms, strict=True)]
    return mol


def _settled(geometry: Geometry, name: str, given: int | None, default: int) -> int:
    """The charge or multiplicity: the user's, the format's, or a default that nothing disputes."""
    in_file = getattr(geometry, name)
    if given is not None:
        if in_file not in (None, given):
            note(f"--{name} {given} takes the place of the file's {in_file}")
        return given
    if name in geometry.open_questions:
        raise InputError(f"{geometry.open_questions[name]}; give --{name}")
    if in_file is not None:
        note(f"taking {name} {in_file} from the file")
    value = default if in_file is None else in_file
    check_default(geometry.stated, name, value)
    return value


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


def _unpaired_electrons(subject: str, electrons: int, multiplicity: int) -> int:
    if electrons < 1:
        raise InputError(f"{subject} has no electrons to treat")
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


def add_symmetry(mol: Any) -> None:
    try:
        mol.build(dump_input=False, parse_arg=False, symmetry=True)
        # In the full group, an open shell could not relax, and a state's irrep is no product.
        if subgroup := ABELIAN_SUBGROUPS.get(mol.groupname):
            mol.build(dump_input=False, parse_arg=False, symmetry_subgroup=subgroup)
    except (RuntimeError, IndexError) as error:
        raise InputError(
            "the geometry is too nearly symmetric for its point group to be found; give more "
            "digits, or drop --symmetry"
        ) from error
