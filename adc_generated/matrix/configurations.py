"""The configurations of each irrep: the basis of one sector of M, and M's diagonal in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.matrix.ground_view import GroundView
from adc_generated.matrix.packing import Packing, packings
from adc_generated.tensors.kernel import Block, KernelSet
from adc_generated.tensors.tensor import Tensor, outer_sum

# Which configurations of a block belong to M, given its spaces and the orbital on each axis.
Keep = Callable[[str, tuple[IntArray, ...]], BoolArray] | None


@dataclass(frozen=True)
class Configurations:
    packings: dict[str, Packing]  # by block; the first is the primary one, 1h or 1p
    places: dict[str, slice]  # of each block in a vector
    zeroth_order: Array
    primary_block: Array
    diagonal: Array  # for satellites, an estimate

    @property
    def size(self) -> int:
        return len(self.diagonal)


def configurations(
    kernels: KernelSet, ground: GroundView, primary: Tensor, keep: Keep
) -> list[Configurations]:
    """`primary` is that block of M from first order on."""
    order = ground.group_order
    by_block, zeroth, first = {}, [], []
    for block in kernels.blocks:
        irreps = ground.irreps(block.spaces)
        made = by_block[block.spaces] = packings(
            block, irreps, order, keep and partial(keep, block.spaces)
        )
        energies = outer_sum(ground.energy_terms(block.spaces, block.energy_weights))
        zeroth.append([energies.take(packing.entries) for packing in made])
        del energies
        first.append(_first_order(block, made, ground))
    # With a core, `primary` has only the core orbitals, which come first.
    corner = primary.dense([ground.irreps(kernels.blocks[0].spaces)[0][: sum(primary.axes[0])]] * 2)
    sectors = []
    for h in range(order):
        mine = {spaces: made[h] for spaces, made in by_block.items()}
        stops = np.cumsum([packing.size for packing in mine.values()]).tolist()
        places = dict(zip(mine, map(slice, [0, *stops], stops), strict=False))
        orbitals = mine[kernels.blocks[0].spaces].entries
        primary_block = corner[np.ix_(orbitals, orbitals)] + np.diag(zeroth[0][h])
        zeroth_order, diagonal = (
            np.concatenate([p[h] for p in parts]) for parts in (zeroth, first)
        )
        diagonal += zeroth_order
        diagonal[: len(orbitals)] = primary_block.diagonal()
        sectors.append(Configurations(mine, places, zeroth_order, primary_block, diagonal))
    return sectors


def _first_order(block: Block, made: list[Packing], ground: GroundView) -> list[Array]:
    """What the pairs of orbitals in a configuration add to its diagonal element."""
    if not (block.pair_terms and any(packing.size for packing in made)):
        return [np.zeros(packing.size) for packing in made]
    total, irreps = np.zeros(made[0].shape), ground.irreps(block.spaces)
    for weight, kind, axes in block.pair_terms:
        pairs = ground.pair_integrals(kind, *(block.spaces[axis] for axis in axes))
        total += weight * np.expand_dims(pairs, [n for n in range(total.ndim) if n not in axes])
    parts = (Tensor.from_dense(total, irreps, len(made), h) for h in range(len(made)))
    return [packing.average(part.matrix(0, 0)) for packing, part in zip(made, parts, strict=True)]


def whole_basis(sectors: list[Configurations]) -> list[IntArray]:
    """Where each sector's configurations stand in the basis that has no symmetry."""
    sizes = [sum(sector.packings[name].size for sector in sectors) for name in sectors[0].packings]
    starts = np.cumsum([0, *sizes[:-1]])
    return [
        np.concatenate([n + p.members for n, p in zip(starts, s.packings.values(), strict=True)])
        for s in sectors
    ]
