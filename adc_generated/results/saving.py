"""States as JSON. docs/results.md describes the format; loading.py reads it."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from adc_generated.version import __version__

if TYPE_CHECKING:
    from adc_generated.results.states import States

# Raise this only when a key is removed or changes its meaning, and keep reading the old ones.
FORMAT_VERSION = 1


def states_to_dict(states: "States") -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("pyscf", "numpy", "scipy")}
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "kind": states.kind,
            "method": states.method,
            "reference": states.reference,
            "versions": {"adc_generated": __version__, **libraries},
            "inputs": states.inputs,
            "energies_hartree": states.energies,
            "spectroscopic_factors": states.spectroscopic_factors,
            "converged": states.converged,
            "residual_norms": states.residual_norms,
            "scf_energy_hartree": states.scf_energy,
            "correlation_energy_hartree": states.correlation_energy,
            "spins": states.spins,
            "irreps": states.irreps,
            "primary_weights": states.primary_weights,
            "configurations": [list(map(asdict, root)) for root in states.configurations],
            "sigma_products": states.sigma_products,
            "dipole_moments_au": states.dipole_moments,
            "ground_dipole_moment_au": states.ground_dipole_moment,
            "spin_squares": states.spin_squares,
            "molecule": _molecule_to_dict(states.mol),
            "orbital_numbers": states.orbital_numbers,
            "orbital_names": states.orbital_names,
            "spectroscopic_amplitudes": states.spectroscopic_amplitudes,
            "dyson_orbitals": states.dyson_orbitals,
            "overlap": states.overlap,
            "ground_density_matrix": states.ground_density_matrix,
            "density_matrices": states.density_matrices,
        }
    )


def json_text(content: Mapping[str, Any]) -> str:
    """Strict JSON with one key to a line, so that the matrices do not bury the energies."""

    def layout(value: Any, indent: str) -> str:
        if not isinstance(value, Mapping) or not value:
            return json.dumps(value, allow_nan=False)
        inner = indent + "  "
        lines = (f"{inner}{json.dumps(key)}: {layout(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    return layout(content, "") + "\n"


def _molecule_to_dict(mol: Any) -> dict[str, Any] | None:
    """Numbers only: PySCF's own serialisation is read back with eval."""
    if mol is None or mol.nbas == 0:
        return None
    return {
        "atoms": [mol.atom_symbol(atom) for atom in range(mol.natm)],
        "coordinates_bohr": mol.atom_coords(),
        "charge": mol.charge,
        "spin": mol.spin,
        "cartesian": bool(mol.cart),
        "basis": mol._basis,
        "ecp": mol._ecp,
    }


def _plain(value: Any) -> Any:
    """Built-in types only, with None for the numbers that strict JSON does not have."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
