"""M and T of one spin: the generated kernels behind the solvers' Sector interface."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.integrals.pairs import batches
from adc_generated.matrix.ground_view import GroundView, whole_spaces
from adc_generated.matrix.packing import Packing
from adc_generated.matrix.stored_coupling import StoredCoupling
from adc_generated.tensors.kernel import Block, Kernel, KernelSet, Tensors
from adc_generated.tensors.operations import outer_sum
from adc_generated.tensors.ranks import Ranks
from adc_generated.tensors.threads import pooled

logger = logging.getLogger(__name__)


class _OnDemand(dict[str, Array]):
    def __init__(self, make: Callable[[str], Array]) -> None:
        super().__init__()
        self._make = make

    def __missing__(self, spaces: str) -> Array:
        self[spaces] = self._make(spaces)
        return self[spaces]


class SpinMatrix:
    """If there is a core, `core_holes` lists how many core holes a configuration may have."""

    def __init__(
        self,
        kernels: KernelSet,
        ground: GroundView,
        batch: int,
        stores_coupling: bool,
        core_holes: Sequence[int],
    ) -> None:
        self.kernels, self.ground, self._batch = kernels, ground, batch
        self._core_holes = core_holes if any(s.core_count for s in ground.reference.spins) else ()
        logger.info("matrix set-up")
        self._stored = kernels.setup(ground)
        self.packings = {block.spaces: self._packing(block) for block in kernels.blocks}
        stops = np.cumsum([packing.size for packing in self.packings.values()]).tolist()
        self.places = dict(zip(self.packings, map(slice, [0, *stops], stops), strict=False))
        self.size: int = stops[-1]
        self._zeroth_order = np.concatenate(
            [
                outer_sum(ground.energy_terms(spaces, p.block.energy_weights)).ravel()[p.entries()]
                for spaces, p in self.packings.items()
            ]
        )
        self._primary = self._stored["primary"]
        self.primary_block = self._primary + np.diag(self._zeroth_order[: len(self._primary)])
        self._coupling = self._store_coupling() if stores_coupling else None
        self.diagonal = self._estimate_diagonal()
        self.satellites_are_diagonal = kernels.satellites_are_diagonal
        self.orbital_count = ground.count("o") + ground.count("v")

    def _packing(self, block: Block) -> Packing:
        def has_core_holes(orbitals: tuple[IntArray, ...]) -> BoolArray:
            holes = [
                orbital < self.ground.spin(space).core_count
                for space, orbital in zip(block.spaces, orbitals, strict=True)
                if space.lower() == "o"
            ]
            return np.isin(np.sum(holes, axis=0), self._core_holes)

        shape = tuple(map(self.ground.count, block.spaces))
        return Packing(block, shape, has_core_holes if self._core_holes else None)

    def _estimate_diagonal(self) -> Array:
        diagonal = self._zeroth_order.copy()
        diagonal[: len(self._primary)] += self._primary.diagonal()
        for spaces, packing in self.packings.items():
            if packing.block.pair_terms and packing.size:
                first_order = np.zeros(packing.shape)
                for weight, kind, axes in packing.block.pair_terms:
                    pairs = self.ground.pair_integrals(kind, *(spaces[axis] for axis in axes))
                    others = tuple(axis for axis in range(len(spaces)) if axis not in axes)
                    first_order += weight * np.expand_dims(pairs, others)
                diagonal[self.places[spaces]] += packing.average(first_order)
        return diagonal

    def tensors(self, vectors: Array, dual: bool = False) -> Tensors:
        """The blocks of packed vectors, or their core and valence parts, on demand."""

        def unpack(spaces: str) -> Array:
            return self.packings[spaces].unpack(vectors[:, self.places[spaces]], dual)

        def select(spaces: str) -> Array:
            return np.ascontiguousarray(whole[whole_spaces(spaces)][:, *self.ground.part(spaces)])

        whole = _OnDemand(unpack)
        return _OnDemand(select)

    def _add_packed(self, result: Array, tensors: Tensors, dual: bool = False) -> None:
        whole = {spaces: tensor for spaces, tensor in tensors.items() if spaces in self.packings}
        for spaces, tensor in tensors.items():
            if spaces not in self.packings:
                name = whole_spaces(spaces)
                if name not in whole:
                    whole[name] = np.zeros((len(result), *self.packings[name].shape))
                whole[name][:, *self.ground.part(spaces)] = tensor
        for spaces, tensor in whole.items():
            result[:, self.places[spaces]] += self.packings[spaces].pack(tensor, dual)

    @pooled()
    def apply(self, vectors: Array) -> Array:
        kernels, primary = self.kernels, len(self._primary)
        result = vectors * self._zeroth_order
        result[:, :primary] += vectors[:, :primary] @ self._primary
        add = partial(self._add_sigma, result, vectors)
        if self._coupling:
            self._coupling.add_product(result, vectors)
        else:
            add(kernels.coupling)
        if vectors[:, primary:].any():  # start vectors often have no satellite part
            if not self._coupling:
                add(kernels.coupling_transposed, dual=True)
            if kernels.satellites:
                add(kernels.satellites)
            if kernels.satellites_transposed:
                add(kernels.satellites_transposed, dual=True)
        return result

    def _add_sigma(self, result: Array, vectors: Array, kernel: Kernel, dual: bool = False) -> None:
        for batch in batches(len(vectors), self._batch):
            sigma = kernel(self.ground, self._stored, self.tensors(vectors[batch], dual))
            self._add_packed(result[batch], sigma, dual)
            del sigma

    @pooled()
    def _store_coupling(self) -> StoredCoupling:
        ranks = self.ground.ranks if self.kernels.coupling.ovvv else Ranks()
        units = np.eye(len(self._primary))
        stored = StoredCoupling(len(units), self.size, ranks)
        for batch in batches(len(units), self._batch):
            rows = np.zeros((len(units[batch]), self.size))
            self._add_sigma(rows, units[batch], self.kernels.coupling)
            stored.rows[batch] = rows[:, stored.columns]
        return stored

    def correlation_energy(self) -> float:
        return sum(float(self.ground.state.quantities[k.name][""]) for k in self.kernels.energies)

    def amplitudes(self, vectors: Array) -> Array:
        result = np.empty((len(vectors), self.orbital_count))
        for batch in batches(len(vectors), self._batch):
            moments = self.kernels.moments(self.ground, self.tensors(vectors[batch], dual=True))
            result[batch] = np.hstack([moments["o"], moments["v"]])
        return result

    def moment_rows(self, orbitals: Sequence[int]) -> Array:
        result = np.zeros((len(orbitals), self.size))
        units = np.eye(self.orbital_count)[list(orbitals)]
        for batch in batches(len(units), self._batch):
            occupied, virtual = np.hsplit(units[batch], [self.ground.count("o")])
            inputs = {"o": occupied.copy(), "v": virtual.copy()}
            self._add_packed(result[batch], self.kernels.moment_rows(self.ground, inputs))
        return result
