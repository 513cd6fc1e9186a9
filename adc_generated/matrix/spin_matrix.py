"""M and T of one spin, from the generated kernels. Lists of vectors have rows for each irrep."""

import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import pooled
from adc_generated.integrals.pairs import batches
from adc_generated.matrix.configurations import Configurations, Keep, configurations
from adc_generated.matrix.ground_view import GroundView, whole_spaces
from adc_generated.matrix.stored_coupling import StoredCoupling
from adc_generated.tensors.kernel import Kernel, KernelSet, Tensors
from adc_generated.tensors.layout import Layout
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.tensor import Tensor

logger = logging.getLogger(__name__)

Rows = Sequence[Array]


def row_batches(counts: Sequence[int], most: int) -> Iterator[list[slice]]:
    """So many rows of each irrep, in nearly equal batches that hold few irreps each."""
    starts = np.cumsum([0, *counts[:-1]]).tolist()
    for batch in batches(sum(counts), most):
        yield [slice(max(0, batch.start - n), max(0, batch.stop - n)) for n in starts]


class _OnDemand(dict[str, Tensor]):
    def __init__(self, make: Callable[[str], Tensor]) -> None:
        super().__init__()
        self._make = make

    def __missing__(self, spaces: str) -> Tensor:
        self[spaces] = self._make(spaces)
        return self[spaces]


class SpinMatrix:
    """T is over the orbitals that are those of `ground` times `turn`.

    `shift` is added to the 1h or 1p block.
    """

    def __init__(
        self,
        kernels: KernelSet,
        ground: GroundView,
        turn: Array,
        keep: Keep,
        batch: int,
        shift: Tensor | None = None,
    ) -> None:
        self.kernels, self.ground, self.turn, self.batch = kernels, ground, turn, batch
        logger.info("matrix set-up")
        made = dict(kernels.setup(ground))
        self._stored = {name: ground.kept(made.pop(name)) for name in list(made)}
        primary = self._stored["primary"]
        if shift is not None:
            # With a core, the block has only the core orbitals, which come first.
            corner = (0,) * ground.group_order, primary.axes[0]
            primary = primary + shift.part(0, *corner).part(1, *corner)
        self.sectors: list[Configurations] = configurations(kernels, ground, primary, keep)
        self._couplings: list[StoredCoupling] = []

    def alone(self, irrep: int, rows: Array) -> list[Array]:
        """Rows of one irrep, and none of the others."""
        return [rows if h == irrep else np.empty((0, s.size)) for h, s in enumerate(self.sectors)]

    def tensors(self, vectors: Rows, dual: bool = False) -> Tensors:
        """The blocks of packed vectors, or their core and valence parts, on demand."""

        def unpack(spaces: str) -> Tensor:
            parts = zip(self.sectors, vectors, strict=True)
            matrices = [
                s.packings[spaces].unpack(rows[:, s.places[spaces]], dual) for s, rows in parts
            ]
            return Tensor(self._layout(vectors, spaces), matrices)

        def select(spaces: str) -> Tensor:
            return self.ground.part(whole[whole_spaces(spaces)], spaces).stored(1)

        whole = _OnDemand(unpack)
        return _OnDemand(select)

    def state(self, irrep: int, vector: Array) -> Tensors:
        """The blocks of one packed vector, with no batch axis."""
        batch = self.tensors(self.alone(irrep, vector[None]))
        return {spaces: batch[spaces][irrep, 0].stored() for spaces in self.sectors[0].packings}

    def _layout(self, vectors: Rows, spaces: str) -> Layout:
        axes = (tuple(map(len, vectors)), *self.ground.axes(spaces))
        return Layout(axes, 1, 0, len(self.sectors))

    def _add_packed(self, result: Rows, tensors: Tensors, dual: bool = False) -> None:
        names = self.sectors[0].packings
        whole = {spaces: tensor for spaces, tensor in tensors.items() if spaces in names}
        for spaces, tensor in tensors.items():
            if spaces not in names:
                name = whole_spaces(spaces)
                if name not in whole:
                    whole[name] = Tensor.zeros(self._layout(result, name))
                part = self.ground.part(whole[name], spaces)
                part += tensor
        for spaces, tensor in whole.items():
            for h, (sector, rows) in enumerate(zip(self.sectors, result, strict=True)):
                if len(rows):
                    packed = sector.packings[spaces].pack(tensor.matrix(1, h), dual)
                    packed *= tensor.scale
                    rows[:, sector.places[spaces]] += packed

    def _batches(self, *lists: Rows) -> Iterator[list[list[Array]]]:
        for cuts in row_batches(list(map(len, lists[0])), self.batch):
            yield [[rows[cut] for rows, cut in zip(each, cuts, strict=True)] for each in lists]

    @pooled()
    def apply(self, vectors: Rows) -> list[Array]:
        kernels, result, has_primary, has_satellites = self.kernels, [], False, False
        for h, (sector, rows) in enumerate(zip(self.sectors, vectors, strict=True)):
            primary = len(sector.primary_block)
            result.append(rows * sector.zeroth_order)
            result[h][:, :primary] = rows[:, :primary] @ sector.primary_block
            has_primary = has_primary or bool(rows[:, :primary].any())
            has_satellites = has_satellites or bool(rows[:, primary:].any())
            if self._couplings and len(rows):
                self._couplings[h].add_product(result[h], rows)
        if has_primary and not self._couplings:
            self._add_sigma(result, vectors, kernels.coupling)
        if has_satellites:  # start vectors often have none
            if not self._couplings:
                self._add_sigma(result, vectors, kernels.coupling_transposed, dual=True)
            if kernels.satellites:
                self._add_sigma(result, vectors, kernels.satellites)
            if kernels.satellites_transposed:
                self._add_sigma(result, vectors, kernels.satellites_transposed, dual=True)
        return result

    def _add_sigma(self, result: Rows, vectors: Rows, kernel: Kernel, dual: bool = False) -> None:
        for rows, total in self._batches(vectors, result):
            self._add_packed(
                total, kernel(self.ground, self._stored, self.tensors(rows, dual)), dual
            )

    @pooled()
    def store_coupling(self) -> None:
        """Keep the coupling to the satellites as a matrix, which replaces its two kernels."""
        kernel = self.kernels.coupling
        ranks = self.ground.ranks if kernel.needs_all_ranks else Ranks()
        couplings = [StoredCoupling(len(s.primary_block), s.size, ranks) for s in self.sectors]
        units = [np.eye(len(coupling.rows)) for coupling in couplings]
        for chosen, targets in self._batches(units, [coupling.rows for coupling in couplings]):
            made = [np.zeros((len(u), s.size)) for u, s in zip(chosen, self.sectors, strict=True)]
            self._add_sigma(made, chosen, kernel)
            for target, rows, coupling in zip(targets, made, couplings, strict=True):
                target[...] = rows[:, coupling.columns]
        self._couplings = couplings

    def correlation_energy(self) -> float:
        return sum(float(self.ground.state.quantities[k.name][""]) for k in self.kernels.energies)

    def amplitudes(self, vectors: Rows) -> list[Array]:
        """T times each vector: a row over the active orbitals, occupied ones first."""
        irreps = np.concatenate(self.ground.irreps("ov"))
        result = [np.zeros((len(rows), len(irreps))) for rows in vectors]
        for rows, totals in self._batches(vectors, result):
            moments = self.kernels.moments(self.ground, self.tensors(rows, dual=True))
            for h, total in enumerate(totals):
                parts = [moments[space].scale * moments[space].matrix(1, h) for space in "ov"]
                total[:, irreps == h] = np.hstack(parts)
        return [rows @ self.turn for rows in result]

    def moment_rows(self, orbitals: Sequence[Sequence[int]]) -> list[Array]:
        """The part in each irrep of T's rows for these active orbitals."""
        weights = [self.turn.T[list(chosen)] for chosen in orbitals]
        result = [np.zeros((len(w), s.size)) for w, s in zip(weights, self.sectors, strict=True)]
        holes, particles = self.ground.irreps("ov")
        members = {"o": (0, holes), "v": (len(holes), particles)}
        for rows, totals in self._batches(weights, result):
            inputs = {
                space: Tensor(
                    self._layout(rows, space),
                    [w.take(first + np.flatnonzero(irreps == h), 1) for h, w in enumerate(rows)],
                )
                for space, (first, irreps) in members.items()
            }
            self._add_packed(totals, self.kernels.moment_rows(self.ground, inputs))
        return result
