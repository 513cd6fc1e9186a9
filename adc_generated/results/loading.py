"""Saved results, read back. Nothing in a file is trusted, and no text in it is evaluated."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath
from adc_generated.base.methods import METHOD_TITLES
from adc_generated.results.saving import FORMAT_VERSION
from adc_generated.results.states import Configuration, States

Shape = tuple[int | None, ...]  # None stands for any length


def load(path: FilePath) -> States | tuple[States, States]:
    """The States in a saved JSON file; for a file from `adc gap`, the pair (ip, ea)."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a JSON file: {error}") from None
    if not isinstance(content, dict) or type(content.get("format_version")) is not int:
        raise InputError(f"{path} is not a result of adc_generated: it has no format_version")
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {content['format_version']}, but this release reads up "
            f"to {FORMAT_VERSION}; upgrade to a newer adc-generated"
        )
    try:
        record = _Record(content)
        record.choice("format_version", range(1, FORMAT_VERSION + 1))
        if record.choice("kind", ("ip", "ea", "gap")) != "gap":
            return _states(record, content["kind"])
        ip, ea = (_states(_Record(record.get(kind, dict)), kind) for kind in ("ip", "ea"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or not a result of adc_generated: {error}") from None
    return ip, ea


class _Record:
    """A JSON object whose values are checked as they are taken; ValueError names the key."""

    def __init__(self, content: dict[str, Any]) -> None:
        self.content = content

    def has(self, key: str) -> bool:
        return self.content.get(key) is not None

    def get(self, key: str, *types: type) -> Any:
        if key not in self.content:
            raise ValueError(f"{key} is missing")
        _require(not types or type(self.content[key]) in types, key)
        return self.content[key]

    def choice(self, key: str, allowed: Collection[object]) -> Any:
        _require(self.get(key) in list(allowed), key)
        return self.get(key)

    def items(self, key: str, count: int | None, *types: type) -> tuple[Any, ...]:
        return _items(self.get(key), key, count, *types)

    def array(self, key: str, *shape: int | None) -> Array:
        return _array(self.get(key), key, shape)

    def optional_array(self, key: str, *shape: int | None) -> Array | None:
        return self.array(key, *shape) if self.has(key) else None


def _require(condition: object, key: str) -> None:
    if not condition:
        raise ValueError(f"{key} has the wrong type, size or value")


def _items(value: Any, key: str, count: int | None, *types: type) -> tuple[Any, ...]:
    _require(isinstance(value, list) and count in (None, len(value)), key)
    _require(all(type(item) in types for item in value), key)
    return tuple(value)


def _only_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_only_numbers, value))
    return value is None or type(value) in (int, float)


def _array(value: Any, key: str, shape: Shape) -> Array:
    _require(_only_numbers(value), key)
    try:
        array = np.array(value, dtype=np.float64)  # null becomes NaN
    except (ValueError, OverflowError):
        raise ValueError(f"{key} is not an array of numbers") from None
    _require(array.ndim == len(shape), key)
    _require(all(want in (None, size) for want, size in zip(shape, array.shape, strict=True)), key)
    return array


def _states(record: _Record, kind: str) -> States:
    energies = record.array("energies_hartree", None)
    roots = len(energies)
    reference = record.choice("reference", ("rhf", "uhf", "rohf"))
    channels = (None,) if reference == "rhf" else ("alpha", "beta")
    spins = record.items("spins", roots, str, type(None))
    _require(set(spins) <= set(channels), "spins")
    numbers = [
        _array(spin, "orbital_numbers", (None,))
        for spin in record.items("orbital_numbers", len(channels), list)
    ]
    _require(all((np.abs(spin) < 2**31).all() for spin in numbers), "orbital_numbers")
    names = tuple(
        _items(spin, "orbital_names", len(numbers[channel]), str)
        for channel, spin in enumerate(record.items("orbital_names", len(channels), list))
    )
    amplitudes = tuple(
        _array(values, "spectroscopic_amplitudes", numbers[channels.index(spins[root])].shape)
        for root, values in enumerate(record.items("spectroscopic_amplitudes", roots, list))
    )
    dyson_orbitals = record.array("dyson_orbitals", None, roots)
    aos = len(dyson_orbitals)
    return States(
        kind=record.choice("kind", [kind]),
        method=record.choice("method", METHOD_TITLES),
        reference=reference,
        energies=energies,
        spectroscopic_factors=record.array("spectroscopic_factors", roots),
        converged=np.array(record.items("converged", roots, bool)),
        residual_norms=record.array("residual_norms", roots),
        correlation_energy=float(record.array("correlation_energy_hartree")),
        scf_energy=float(record.array("scf_energy_hartree")),
        spins=spins,
        irreps=record.items("irreps", roots, str, type(None)),
        primary_weights=record.array("primary_weights", roots),
        configurations=tuple(map(_configurations, record.items("configurations", roots, list))),
        spectroscopic_amplitudes=amplitudes,
        orbital_numbers=tuple(spin.astype(np.intp) for spin in numbers),
        orbital_names=names,
        dyson_orbitals=dyson_orbitals,
        sigma_products=record.get("sigma_products", int),
        inputs=record.get("inputs", dict),
        mol=_molecule(_Record(record.get("molecule", dict)), aos)
        if record.has("molecule")
        else None,
        density_matrices=record.optional_array("density_matrices", roots, 2, aos, aos),
        ground_density_matrix=record.optional_array("ground_density_matrix", 2, aos, aos),
        overlap=record.optional_array("overlap", aos, aos),
        dipole_moments=record.optional_array("dipole_moments_au", roots, 3),
        ground_dipole_moment=record.optional_array("ground_dipole_moment_au", 3),
        spin_squares=record.optional_array("spin_squares", roots),
    )


def _configurations(saved: list[Any]) -> tuple[Configuration, ...]:
    return tuple(
        Configuration(
            record.items("holes", None, str),
            record.items("particles", None, str),
            float(record.array("weight")),
        )
        for record in map(_Record, _items(saved, "configurations", None, dict))
    )


def _molecule(record: _Record, aos: int) -> Any:
    from pyscf import gto

    # PySCF would parse, and might evaluate, any text that stood where numbers belong.
    atoms = record.items("atoms", None, str)
    _require(all(re.fullmatch(r"[\w@#:+*^-]+", atom) for atom in atoms), "atoms")
    coordinates = record.array("coordinates_bohr", len(atoms), 3)
    basis, ecp = record.get("basis", dict), record.get("ecp", dict)
    _require(_only_numbers(list(basis.values())), "basis")
    _require(_only_numbers(list(ecp.values())), "ecp")
    mol = gto.Mole(
        atom=list(zip(atoms, coordinates.tolist(), strict=True)),
        unit="bohr",
        basis=basis,
        ecp=ecp,
        charge=record.get("charge", int, float),
        spin=None,
        cart=record.get("cartesian", bool),
        verbose=0,
    )
    try:
        mol.build(dump_input=False, parse_arg=False)
    except Exception as error:  # PySCF has no exception type of its own for bad input
        raise ValueError(f"molecule cannot be built ({error})") from None
    mol.spin = record.get("spin", int)
    _require(mol.nao == aos, "basis")
    return mol
