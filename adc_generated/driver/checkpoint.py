"""What a calculation keeps in its checkpoint file, and when it may take it back."""

import logging
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import warn
from adc_generated.driver import fingerprint
from adc_generated.driver.checkpoint_file import CheckpointFile, Record, RowsInParts
from adc_generated.driver.options import Options
from adc_generated.driver.released_amplitudes import RELEASED_EQUATIONS
from adc_generated.integrals.fit import Fit
from adc_generated.matrix.ground_view import GroundView
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.tensors.kernel import Kernel, Method, Tensors
from adc_generated.tensors.layout import Layout, fused
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.sliced import Sliced, Slicing, Tiles, is_large, occupied_axes
from adc_generated.tensors.store import Store
from adc_generated.tensors.tensor import Tensor

logger = logging.getLogger(__name__)

# Two runs of one SCF, at PySCF's default thresholds, agree better than this.
_SAME_ENERGY = 1e-7
_SAME_ORBITALS = 1e-4
_ARRAYS = ("occupied", "virtual", "occupied_energies", "virtual_energies", "fock_ov")
_BLOCK = "block_"  # a scalar's block has the empty name, which HDF5 does not allow


def known_before_scf(method_name: str, reference_kind: str, mf: Any) -> dict[str, Any]:
    return {
        **fingerprint.of_molecule(mf.mol),
        "method": method_name,
        "reference": reference_kind,
        "one-electron Hamiltonian": np.asarray(mf.copy().get_hcore()),
    }


class Checkpoint:
    """Only the first rank has the file, and all make the same calls. Without one it is idle."""

    def __init__(self, path: Any, ranks: Ranks) -> None:
        self._file = CheckpointFile(path) if path is not None and ranks.is_first else None
        self._ranks, self._prefix = ranks, ""
        self.is_kept: bool = ranks.broadcast(self._file is not None)
        # Earlier releases used no symmetry, and their work can only be reused without it.
        self.lacks_blocks = bool(self._shared(lambda f: "orbitals 0" in f and "blocked" not in f))

    def within(self, orbitals: str) -> "Checkpoint":
        """The same file, with amplitudes and vectors of its own for the orbitals of this digest."""
        part = copy(self)
        part._prefix = f"{orbitals} "
        return part

    def _shared(self, read: Callable[[CheckpointFile], Any]) -> Any:
        return self._ranks.broadcast(self._file and read(self._file)) if self.is_kept else None

    def resume(
        self, method: Method, mf: Any, options: Options, reference: Reference, fit: Fit | None
    ) -> Reference:
        """Refuse a file of other inputs, or else take its orbitals."""

        def stored_spins(file: CheckpointFile) -> tuple[SpinOrbitals, ...]:
            file.require(known_before_scf(method.name, reference.kind, mf))
            repulsion = fingerprint.of_repulsion(mf, fit, len(reference.overlap))
            file.require(
                {
                    "density fit": f"{fit.size} functions" if fit else "none",
                    "density fit or set of two-electron integrals": repulsion,
                    "double_core_holes": str(options.double_core_holes),
                }
            )
            return _adopt_orbitals(file, reference).spins

        return replace(reference, spins=self._shared(stored_spins) or reference.spins)

    def read(self, name: str) -> Any:
        return self._shared(lambda file: file.read(name))

    def keep(self, name: str, record: Record, at_once: bool = False) -> None:
        if self._file:
            self._file.put(name, record)
            if at_once or self._file.is_due:
                self._file.write()

    def write(self) -> None:
        if self._file:
            self._file.write()

    def quantity(self, kernel: Kernel, basis: str, ground: GroundView) -> Tensors:
        """Empty unless the file holds it in the blocks that `basis` identifies."""
        name, slicing = f"{self._prefix}ground {kernel.name}", ground.slicing
        keys = self._shared(lambda f: _holds(f, name, kernel, basis) and f.fields(name)) or ()

        def read(spaces: str, layout: Layout, first_rows: Sequence[int]) -> Tensor:
            places = list(enumerate(zip(first_rows, layout.shapes(), strict=True)))
            matrices = self._shared(
                lambda f: [f.read_rows(name, _key(spaces, h), *place) for h, place in places]
            )
            return Tensor(layout, matrices)

        def block(spaces: str) -> Tensor:
            layout = ground.layout(spaces)
            if not (slicing and is_large(spaces)):
                return read(spaces, layout, [0] * layout.group_order)
            tiles = Tiles(slicing, layout, ground.spaces.dtype, occupied_axes(spaces))
            for cut in slicing.cuts(layout.axes[0]):
                # A slice of the first axis is a run of rows in each matrix.
                part = layout._replace(axes=(cut[1], *layout.axes[1:]))
                first_rows = fused((cut[0], layout.axes[1]), layout.group_order)
                tiles.put({0: cut}, read(spaces, part, first_rows), all_have_it=True)
            return tiles.tensor()

        blocks = (key.removeprefix(_BLOCK) for key in keys if key.startswith(_BLOCK))
        return {spaces: block(spaces) for spaces in blocks if " " not in spaces}

    def keep_quantity(
        self, kernel: Kernel, basis: str, tensors: Tensors, slicing: Slicing | None
    ) -> None:
        name = f"{self._prefix}ground {kernel.name}"
        if not self._shared(lambda f: not (f.is_pending(name) or _holds(f, name, kernel, basis))):
            return
        record: dict[str, Any] = {"equations": kernel.equations + basis}
        for spaces, tensor in tensors.items():
            is_sliced = slicing and isinstance(tensor, Sliced)
            matrices = self._gathered(tensor, slicing) if is_sliced else tensor.matrices
            record |= {_key(spaces, h): matrix for h, matrix in enumerate(matrices)}
        self.keep(name, record)

    def _gathered(self, tensor: Any, slicing: Any) -> list[Any]:
        """The matrices of a sliced tensor, in the scratch file of the rank that will write them."""
        store, every = Store(0), slicing.cuts(tensor.axes[0])
        for cut in every:
            wanted = cut if self._file else ((0,) * len(cut[0]),) * 2
            for h, matrix in enumerate(tensor.part(0, *wanted).read().matrices):
                store.put((cut, h), matrix)
        return [
            RowsInParts(shape, tensor.dtype, [partial(store.__getitem__, (c, h)) for c in every])
            for h, shape in enumerate(tensor.like().shapes())
        ]

    def vectors(self, name: str, nroots: int, sizes: Sequence[int]) -> list[Array] | None:
        """Davidson vectors only ever serve as a guess, and only the first rank asks for them."""
        name = self._prefix + name
        if not self._file or name not in self._file:
            return None
        rows = [self._file.read(name, str(n), nroots) for n in range(len(sizes))]
        logger.info("starting from %d vectors of the checkpoint", sum(map(len, rows)))
        return rows if [part.shape[1] for part in rows] == list(sizes) else None

    def keep_vectors(self, name: str, nroots: int, rows: Iterable[Array], final: bool) -> None:
        """`rows`, one array for each spin, are only read if a write is due."""
        file, name = self._file, self._prefix + name
        # A run for fewer roots must not undo the work of one for more.
        if file and (final or file.is_due) and (file.read(name, "nroots") or 0) <= nroots:
            record = {str(n): part for n, part in enumerate(rows)}
            self.keep(name, {**record, "nroots": nroots}, at_once=True)

    def close(self) -> None:
        if self._file:
            self._file.close()


def _adopt_orbitals(file: CheckpointFile, reference: Reference) -> Reference:
    """The stored orbitals, to which all else in the file refers, if they match the new ones."""
    stored = [file.read(f"orbitals {n}") for n in range(len(reference.spins))]
    if stored[0] is None:
        for n, spin in enumerate(reference.spins):
            file.put(f"orbitals {n}", _orbital_record(spin, reference.energy))
        file.put("blocked", {})
        return reference
    pairs = list(zip(stored, reference.spins, strict=True))
    for record, spin in pairs:
        _check_orbitals(file, record, spin, reference)
    if not all(_same_space(old["occupied"], new.occupied, reference.overlap) for old, new in pairs):
        warn(
            "The checkpoint holds another SCF solution with the same energy and levels, such as a "
            "rotated open shell. Orbitals and densities in the results refer to that one."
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


def _key(spaces: str, irrep: int) -> str:
    return f"{_BLOCK}{spaces} {irrep}" if irrep else _BLOCK + spaces


def _holds(file: CheckpointFile, name: str, kernel: Kernel, basis: str) -> bool:
    stored = file.read(name, "equations")
    return RELEASED_EQUATIONS.get(stored, stored) == kernel.equations + basis
