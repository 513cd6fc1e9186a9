"""A PySCF molecule as numbers: PySCF's own serialisation is read back with eval."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.results.records import Saved, holds_only, read_record, require


@dataclass(frozen=True)
class Molecule:
    atoms: Annotated[tuple[str, ...], Saved("atoms")]
    coordinates: Annotated[Array, Saved("atoms 3", "bohr")]
    charge: float
    spin: int
    cartesian: bool
    basis: dict[str, Any]
    ecp: dict[str, Any]
    pseudo: dict[str, Any] | None = None
    electrons: float | None = None
    nuclear_charges: Annotated[Array | None, Saved("atoms")] = None  # less the ECP's electrons
    nuclear_exponents: Annotated[Array | None, Saved("atoms")] = None  # 0 for a point charge
    masses: Annotated[Array | None, Saved("atoms", "amu")] = None  # if the molecule sets any
    nuclear_repulsion: Annotated[float | None, Saved(unit="hartree")] = None
    range_separation: float = 0.0


def describe(mol: Any) -> Molecule | None:
    if mol is None or mol.nbas == 0:
        return None
    from pyscf import gto

    smeared = mol._atm[:, gto.NUC_MOD_OF] == gto.NUC_GAUSS
    return Molecule(
        atoms=tuple(mol.atom_symbol(atom) for atom in range(mol.natm)),
        coordinates=mol.atom_coords(),
        charge=mol.charge,
        spin=mol.spin,
        cartesian=bool(mol.cart),
        basis=mol._basis,
        ecp=mol._ecp,
        pseudo=mol._pseudo or None,
        electrons=mol.nelectron,
        nuclear_charges=mol.atom_charges(),
        nuclear_exponents=mol._env[mol._atm[:, gto.PTR_ZETA]] * smeared,
        masses=mol.atom_mass_list() if mol.nucprop else None,
        nuclear_repulsion=mol._enuc,
        range_separation=mol.omega,
    )


def rebuild(content: Any, sizes: dict[str, int]) -> Any:
    if content is None:
        return None
    from pyscf import gto

    saved = read_record(Molecule, content, "molecule", {})
    # PySCF would parse, and might evaluate, any text that stood where numbers belong.
    require(all(re.fullmatch(r"[\w@#:+*^-]+", atom) for atom in saved.atoms), "atoms")
    tables = {key: getattr(saved, key) or {} for key in ("basis", "ecp", "pseudo")}
    for key, table in tables.items():
        require(holds_only(list(table.values())), key)
    atoms = list(zip(saved.atoms, saved.coordinates.tolist(), strict=True))
    mol = gto.Mole(atom=atoms, unit="bohr", spin=None, cart=saved.cartesian, verbose=0, **tables)
    try:
        mol.build(dump_input=False, parse_arg=False)
    except Exception as error:  # PySCF has no exception type of its own for bad input
        raise ValueError(f"molecule cannot be built ({error})") from None
    mol.charge, mol.spin = content["charge"], saved.spin
    require(mol.nao == sizes["aos"], "basis")
    if saved.nuclear_charges is not None:
        _restore_nuclei(mol, saved)
    if saved.electrons not in (None, mol.nelectron):
        mol.nelectron = content["electrons"]
    mol.enuc, mol.omega = saved.nuclear_repulsion, saved.range_separation
    return mol


def _restore_nuclei(mol: Any, saved: Any) -> None:
    from pyscf import gto

    for atom, charge in enumerate(saved.nuclear_charges):
        require(abs(charge) < 1000, "nuclear_charges")
        mol._atm[atom, gto.CHARGE_OF] = charge
        if charge % 1:
            mol._atm[atom, gto.NUC_MOD_OF] = gto.NUC_FRAC_CHARGE
            mol._atm[atom, gto.PTR_FRAC_CHARGE] = len(mol._env)
            mol._env = np.append(mol._env, charge)
        if saved.nuclear_exponents is not None and saved.nuclear_exponents[atom]:
            mol.set_nuc_mod(atom, saved.nuclear_exponents[atom])
        if saved.masses is not None:
            mol.nucprop = {**mol.nucprop, atom + 1: {"mass": saved.masses[atom]}}
