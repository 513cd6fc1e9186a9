"""A PySCF molecule as numbers: PySCF's own serialisation is read back with eval."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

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


def describe(mol: Any) -> Molecule | None:
    if mol is None or mol.nbas == 0:
        return None
    atoms = tuple(mol.atom_symbol(atom) for atom in range(mol.natm))
    return Molecule(
        atoms, mol.atom_coords(), mol.charge, mol.spin, bool(mol.cart), mol._basis, mol._ecp
    )


def rebuild(content: Any, sizes: dict[str, int]) -> Any:
    if content is None:
        return None
    from pyscf import gto

    saved = read_record(Molecule, content, "molecule", {})
    # PySCF would parse, and might evaluate, any text that stood where numbers belong.
    require(all(re.fullmatch(r"[\w@#:+*^-]+", atom) for atom in saved.atoms), "atoms")
    tables = {key: getattr(saved, key) for key in ("basis", "ecp")}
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
    return mol
