"""From the flags and the user's files to what the SCF runs on."""

import warnings
from argparse import Namespace
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pyscf import df

from adc_generated.base.errors import InputError
from adc_generated.cli.basis import has_diffuse_functions, library_shells
from adc_generated.cli.console import note
from adc_generated.cli.hartree_fock import check_x2c
from adc_generated.cli.molecule import System, add_symmetry, build_model, build_molecule
from adc_generated.cli.readers.chkfile import StoredScf
from adc_generated.cli.readers.elements import BARE, centre_symbol, element_of
from adc_generated.cli.readers.fcidump import Hamiltonian
from adc_generated.cli.readers.geometry import Geometry, with_bare_centres
from adc_generated.cli.readers.point_charges import read_point_charges
from adc_generated.cli.symmetry import symmetrized_geometry
from adc_generated.spectroscopy.solvent import permittivities

_IN_A_CHKFILE = (
    "--basis --charge --multiplicity --ghost --stability --symmetrize --fit-scf --solvent"
)


def make_system(options: Namespace, content: Geometry | Hamiltonian | StoredScf) -> System:
    if isinstance(content, Hamiltonian):
        refused = [name for name, needed in options.given.items() if needed == "atoms"]
        _refuse(
            options, refused + ["--frozen auto"] * (options.frozen == "auto"), "an FCIDUMP file"
        )
        return build_model(content, options.multiplicity)
    if isinstance(content, StoredScf):
        _refuse(
            options, [name for name in options.given if name in _IN_A_CHKFILE.split()], "a chkfile"
        )
        system = _stored(content, options.symmetry)
    elif options.basis is None:
        raise InputError("a geometry needs --basis, such as --basis aug-cc-pvdz")
    else:
        geometry = with_bare_centres(content, options.ghost or [], options.unit)
        system = build_molecule(
            symmetrized_geometry(geometry) if options.symmetrize else geometry,
            options.basis,
            charge=options.charge,
            multiplicity=options.multiplicity,
            symmetry=options.symmetry,
        )
    if options.point_charges is not None:
        if options.symmetry:
            raise InputError("--symmetry cannot be combined with --point-charges")
        if getattr(content, "unit", "") == "bohr" and options.unit is None:
            raise InputError(
                "the file is in bohr, so the charges must be; confirm with --unit bohr"
            )
        nuclei = system.mol.atom_coords("angstrom")[system.mol.atom_charges() > 0]
        charges = read_point_charges(options.point_charges, options.unit, nuclei)
        note(f"{len(charges)} point charges, which add up to {charges[:, 3].sum():.4f}")
        system = replace(system, point_charges=charges)
    if "ea" in options.kinds and system.mol.charge <= 0 and not has_diffuse_functions(system.mol):
        note(
            "the basis has no diffuse functions, which an attached electron needs; "
            "its energy may be too high by 1 eV or more. Try aug-cc-pvdz"
        )
    if options.solvent is not None:
        if not system.mol.atom_charges().all():
            raise InputError("--solvent cannot be combined with ghost centres, which have no size")
        static, optical = permittivities(options.solvent)
        note(f"IEF-PCM for {options.solvent}: permittivity {static:g}, optical {optical:.4g}")
        system = replace(system, permittivities=(static, optical))
    if options.spin_orbit and (
        system.mol.has_ecp() or system.mol.spin or options.reference == "uhf"
    ):
        raise InputError("--spin-orbit needs an RHF reference, in a basis without an ECP")
    if options.x2c:
        check_x2c(system)
    if (name := options.fit_scf) is not None:
        _check_fit(system.mol, name, "--fit-scf")
        system = replace(system, scf_auxbasis=_jk_basis(system.mol) if name == "auto" else name)
    if options.auxbasis is not None:
        _check_fit(system.mol, options.auxbasis, "--density-fit")
    return system


def _refuse(options: Namespace, flags: Collection[str], kind: str) -> None:
    for flag in flags:
        raise InputError(f"{flag} needs a geometry, but {options.files[0]} is {kind}")


def _stored(stored: StoredScf, symmetry: bool) -> System:
    mol = stored.mol
    if symmetry:
        add_symmetry(mol)
    if stored.basis_name:
        with suppress(InputError):  # only a name that PySCF's library has may reach it
            library_shells(stored.basis_name, mol.elements)
            mol.basis = stored.basis_name
    note(f"the SCF is the chkfile's: {mol.nelectron} electrons, {mol.nao} basis functions")
    return System(mol, solution=stored.solution)


def _jk_basis(mol: Any) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about every set that PySCF tries and does not find
        return df.make_auxbasis(mol)


def _check_fit(mol: Any, auxbasis: str, flag: str) -> None:
    centres = {centre_symbol(symbol) or symbol for symbol in mol.elements}
    if BARE in centres and (flag, auxbasis) != ("--density-fit", "auto"):
        raise InputError(f"{flag} has no fitting functions for a centre X; use --density-fit alone")
    if auxbasis != "auto":
        try:
            library_shells(auxbasis, sorted(set(map(element_of, centres))))
        except InputError as error:
            raise InputError(f"{flag} takes the name of a basis: {error}") from None
    elif flag == "--fit-scf" and any(centre != element_of(centre) for centre in centres):
        # Where PySCF knows no set, it makes one of only s functions for a ghost.
        raise InputError(f"with ghost atoms, name the set: such as {flag} aug-cc-pvdz-jkfit")
