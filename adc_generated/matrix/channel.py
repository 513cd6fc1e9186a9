"""One spin channel of M and T: the generated kernels behind the solvers' Sector interface."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.driver.plan import Plan
from adc_generated.integrals.pairs import batches
from adc_generated.matrix.dealt_rows import DealtGround
from adc_generated.matrix.ground_view import GroundView, whole_spaces
from adc_generated.matrix.packing import Packing
from adc_generated.matrix.stored_coupling import StoredCoupling
from adc_generated.tensors.kernel import Block, Ground, Kernel, KernelSet, Tensors
from adc_generated.tensors.operations import outer_sum
from adc_generated.tensors.threads import pooled

logger = logging.getLogger(__name__)


class _OnDemand(dict[str, Array]):
    def __init__(self, make: Callable[[str], Array]) -> None:
        super().__init__()
        self._make = make

    def __missing__(self, spaces: str) -> Array:
        self[spaces] = self._make(spaces)
        return self[spaces]


class Channel:
    """`core_holes` lists how many core holes a configuration may have; None allows all."""

    def __init__(
        self, kernels: KernelSet, ground: GroundView, plan: Plan, core_holes: Sequence[int] | None
    ) -> None:
        self.kernels, self.ground, self._batch = kernels, ground, plan.batch
        self._core_holes = core_holes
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
        self._coupling = (
            self._store_coupling(plan.splits_coupling) if plan.stores_coupling else None
        )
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
            return np.isin(np.sum(holes, axis=0), self._core_holes or ())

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
        result = self._without_stored_coupling(self.ground, vectors)
        if self._coupling:
            self._coupling.add_product(result, vectors)
        return result

    @pooled()
    def apply_dealt(self, vectors: Array) -> Array:
        """`apply` for one batch of vectors that all ranks have; each runs the kernels on some."""
        # Kernels are skipped for vectors without satellites, and all ranks must run the same ones.
        if len(vectors) < 2 or not np.all(vectors[:, len(self._primary) :].any(axis=1)):
            return self.apply(vectors)
        dealt = DealtGround(self.ground, range(len(vectors)))
        products = self._without_stored_coupling(dealt, vectors[dealt.run_on])
        result = np.zeros_like(vectors)
        result[dealt.mine] = products[: len(dealt.mine)]
        del products
        if self._coupling:
            self._coupling.add_share(result, vectors)
        return self.ground.ranks.sum(result)

    def _without_stored_coupling(self, ground: Ground, vectors: Array) -> Array:
        kernels, primary = self.kernels, len(self._primary)
        result = vectors * self._zeroth_order
        result[:, :primary] += vectors[:, :primary] @ self._primary
        add = partial(self._add_sigma, ground, result, vectors)
        if not self._coupling:
            add(kernels.coupling)
        if vectors[:, primary:].any():  # start vectors often have no satellite part
            if not self._coupling:
                add(kernels.coupling_transposed, dual=True)
            if kernels.satellites:
                add(kernels.satellites)
            if kernels.satellites_transposed:
                add(kernels.satellites_transposed, dual=True)
        return result

    def _add_sigma(
        self, ground: Ground, result: Array, vectors: Array, kernel: Kernel, dual: bool = False
    ) -> None:
        for batch in batches(len(vectors), self._batch):
            sigma = kernel(ground, self._stored, self.tensors(vectors[batch], dual))
            self._add_packed(result[batch], sigma, dual)
            del sigma

    @pooled()
    def _store_coupling(self, is_split: bool) -> StoredCoupling:
        ranks, units = self.ground.ranks, np.eye(len(self._primary))
        stored = StoredCoupling(len(units), self.size, ranks, is_split)
        if not is_split:
            self._add_sigma(self.ground, stored.rows, units, self.kernels.coupling)
            return stored
        done = 0
        for batch in batches(len(units), self._batch):
            dealt = DealtGround(self.ground, range(len(units))[batch])
            count = len(dealt.mine)
            rows = stored.rows[done : done + count] if count else np.zeros((1, self.size))
            self._add_sigma(dealt, rows, units[dealt.run_on], self.kernels.coupling)
            done += count
        return stored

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
