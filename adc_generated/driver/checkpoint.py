"""What a calculation keeps in its checkpoint file, and when it may take it back."""

import hashlib
import inspect
import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import AdcWarning
from adc_generated.driver.checkpoint_file import CheckpointFile
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.tensors.kernel import Kernel, Tensors, in_order

logger = logging.getLogger(__name__)

# Two runs of one SCF, at PySCF's default thresholds, agree better than this.
_SAME_ENERGY = 1e-7
_SAME_ORBITALS = 1e-4
_ARRAYS = ("occupied", "virtual", "occupied_energies", "virtual_energies", "fock_ov")
_BLOCK = "block_"  # a scalar's block has the empty name, which HDF5 does not allow


def adopt_orbitals(file: CheckpointFile, reference: Reference) -> Reference:
    """The stored orbitals, to which all else in the file refers, if they match the new ones."""
    stored = [file.read(f"orbitals {n}") for n in range(len(reference.spins))]
    if stored[0] is None:
        for n, spin in enumerate(reference.spins):
            file.put(f"orbitals {n}", _orbital_record(spin, reference.energy))
        return reference
    pairs = list(zip(stored, reference.spins, strict=True))
    for record, spin in pairs:
        _check_orbitals(file, record, spin, reference)
    if not all(_same_space(old["occupied"], new.occupied, reference.overlap) for old, new in pairs):
        warnings.warn(
            "The checkpoint holds another SCF solution with the same energy and levels, such as a "
            "rotated open shell. Orbitals and densities in the results refer to that one.",
            AdcWarning,
            stacklevel=2,
        )
    spins = tuple(
        replace(
            spin,
            **{name: record[name] for name in (*_ARRAYS, "frozen_occupied")},
            irreps=record.get("irreps"),
        )
        for record, spin in pairs
    )
    return replace(reference, spins=spins)


def _orbital_record(spin: SpinOrbitals, energy: float) -> dict[str, Any]:
    names = (*_ARRAYS, "frozen_occupied", "core_count", "numbers", "irreps")
    record = {name: getattr(spin, name) for name in names} | {"scf_energy": energy}
    return {name: value for name, value in record.items() if value is not None}


def _check_orbitals(
    file: CheckpointFile, record: dict[str, Any], spin: SpinOrbitals, reference: Reference
) -> None:
    def spans_match(old: Array, new: Array) -> bool:
        return _same_space(old, new, reference.overlap)

    if ("irreps" in record) != (spin.irreps is not None):
        file.refuse_other("use of symmetry")
    if not abs(record["scf_energy"] - reference.energy) < _SAME_ENERGY:
        file.refuse_other("SCF solution")
    cores = record["occupied"][:, : record["core_count"]], spin.occupied[:, : spin.core_count]
    if not spans_match(*cores):
        file.refuse_other("choice of core orbitals")
    active = np.hstack([record["occupied"], record["virtual"]])
    if not (
        np.array_equal(record["numbers"], spin.numbers)
        and spans_match(record["frozen_occupied"], spin.frozen_occupied)
        and spans_match(active, np.hstack([spin.occupied, spin.virtual]))
    ):
        file.refuse_other("choice of frozen orbitals")
    for name in ("occupied_energies", "virtual_energies"):
        old, new = record[name], getattr(spin, name)
        if old.shape != new.shape or not np.allclose(old, new, rtol=0, atol=_SAME_ORBITALS):
            file.refuse_other("SCF solution")


def _same_space(old: Array, new: Array, overlap: Array) -> bool:
    if old.shape != new.shape:
        return False
    outside = new - old @ (old.T @ overlap @ new)
    return bool(np.all(np.sum(outside * (overlap @ outside), axis=0) < _SAME_ORBITALS**2))


def load_quantity(file: CheckpointFile, kernel: Kernel) -> Tensors | None:
    if not _holds(file, kernel):
        return None
    logger.info("ground state: %s, from the checkpoint", kernel.name)
    record = file.read(f"ground {kernel.name}")
    return {key.removeprefix(_BLOCK): record[key] for key in record if key.startswith(_BLOCK)}


def keep_quantity(file: CheckpointFile, kernel: Kernel, tensors: Tensors) -> None:
    if not _holds(file, kernel):
        record = {_BLOCK + spaces: tensor for spaces, tensor in tensors.items()}
        file.put(f"ground {kernel.name}", {**record, "equations": _equations(kernel)})
        if file.is_due:
            file.write()


def _holds(file: CheckpointFile, kernel: Kernel) -> bool:
    return file.read(f"ground {kernel.name}", "equations") == _equations(kernel)


def _equations(kernel: Kernel) -> str:
    """Another release may define or lay out a quantity differently; it is then computed again."""
    sources = (inspect.getsource(step.function) for step in in_order([kernel]))
    return hashlib.sha256("".join(sources).encode()).hexdigest()


class KeptVectors:
    """The Davidson vectors of one kind of state. They only ever serve as a guess."""

    def __init__(self, file: CheckpointFile, kind: str, nroots: int, main_lines: bool) -> None:
        self._file, self._nroots = file, nroots
        self._name = f"{kind} {'main lines' if main_lines else 'roots'}"
        # A run for fewer roots must not undo the work of one for more.
        self._has_more = (file.read(self._name, "nroots") or 0) > nroots

    def guess(self, sizes: Sequence[int]) -> list[Array] | None:
        if self._name not in self._file:
            return None
        rows = [self._file.read(self._name, str(n), self._nroots) for n in range(len(sizes))]
        logger.info("starting from %d vectors of the checkpoint", sum(map(len, rows)))
        return rows if [part.shape[1] for part in rows] == list(sizes) else None

    def keep(self, vectors: list[Array], final: bool = False) -> None:
        if not self._has_more and (final or self._file.is_due):
            record = {str(n): rows for n, rows in enumerate(vectors)}
            self._file.put(self._name, {**record, "nroots": self._nroots})
            self._file.write()
