"""What the integrals will take, in 8-byte numbers on one rank and in multiplications."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.factors import LARGEST_PIECE, Place, halves_slabs
from adc_generated.integrals.ladder import panels
from adc_generated.integrals.pair_order import PairOrder
from adc_generated.integrals.transform import slab_numbers, wanted_workspace
from adc_generated.integrals.virtual_block import SQUARES_PER_ROW
from adc_generated.reference.point_group import PointGroup
from adc_generated.tensors.layout import Axis, counts, fused
from adc_generated.tensors.sizes import Sizes

_TRANSFORM_COST = 3  # of one level's (vv|vv), in n^4 multiplications
_PURE = 1e-9
_READ_COST = 25  # multiplications that take as long as reading one number of the ladder


def largest_shell(mol: Any) -> int:
    return int(np.diff(mol.ao_loc_nr()).max(initial=0))


def atomic_irreps(mol: Any, group: PointGroup, size: int) -> IntArray:
    """Those of the atomic orbitals, in the subgroup to which they are adapted as they are."""
    irreps = np.zeros(size, np.intp)
    for operation in group.operations[1:]:
        matrix = operation.on_functions(mol)
        signs = np.zeros(size) if matrix is None else matrix.diagonal()
        finer = 2 * irreps + (signs < 0)
        is_diagonal = (
            matrix is not None and abs(matrix).sum() < size + _PURE and np.allclose(abs(signs), 1)
        )
        if is_diagonal and len(np.unique(finer)) > len(np.unique(irreps)):
            irreps = finer
    return irreps


@dataclass(frozen=True)
class Basis:
    irreps: IntArray  # of the atomic orbitals
    fit: BlockedFit | None  # None for exact integrals
    largest_shell: int  # 0 if the mean field holds the atomic integrals
    repacked: int = 0  # the size of a copy of a mean field's that lack the eightfold packing


@dataclass
class IntegralNeeds:
    sizes: Sizes
    basis: Basis
    spins: int
    ranks: int
    ladder_rows: np.ndarray  # of each irrep, in the whole run
    ladder_passes: int
    budget: int
    virtual_factors: Place

    def __post_init__(self) -> None:
        self.n, self.fitted = len(self.basis.irreps), self.basis.fit is not None
        virtual = np.array(self.sizes.axes["v"])
        # The space common to both spins has at most all orbitals.
        grown = np.ceil(virtual * self.n / max(1, virtual.sum())).astype(int)
        self._common: Axis = tuple((virtual if self.spins == 1 else grown).tolist())
        self._atomic = counts(self.basis.irreps, 1 << int(self.basis.irreps.max()).bit_length())
        self.atomic = bool(self.ladder_passes) and not (self.fitted or self._transforming_pays())
        self._axis = self._atomic if self.atomic else self._common
        self._squares = fused((self._axis,) * 2, len(self._axis))

    def _ladder_work(self, atomic: bool) -> tuple[float, float]:
        """The multiplications of the whole run, and the numbers that one pass reads."""
        axis, rows = (
            (self._atomic, self.ladder_rows.max()) if atomic else (self._common, self.ladder_rows)
        )
        numbers = np.array(fused((axis, axis), len(axis)), float) ** 2 / 4
        return float(np.sum(2 * rows * numbers)), float(numbers.sum())

    def _transforming_pays(self) -> bool:
        atomic, transformed = map(self._ladder_work, (True, False))
        gain = np.subtract(atomic, transformed) @ [1, _READ_COST * self.ladder_passes]
        cost = _TRANSFORM_COST * max(self._common) * self.n**4
        return bool(gain > cost and transformed[1] < self.budget // 8)

    @cached_property
    def _panels(self) -> list[int]:
        if not self.ladder_passes:
            return []
        atomic = PairOrder(self.basis.irreps, len(self._atomic)) if self.atomic else None
        return list(panels(atomic or PairOrder.of_levels(self._common), self.ranks).values())

    @property
    def _transforms_ladder(self) -> bool:
        return bool(self._panels) and not (self.atomic or self.fitted)

    def _narrowed(self, elements: Any) -> int:
        return int(elements) * self.sizes.itemsize // 8

    def _factors(self, place: Place) -> dict[str, int]:
        pairs = ["Qoo", "Qov"] * (place == "memory") + ["Qvv"] * (place == self.virtual_factors)
        return dict.fromkeys(pairs, self.spins) if self.fitted else {}

    def _packed_factors(self) -> int:
        """The common space of two spins has whole factors too, until they are packed."""
        if not (self.fitted and self._panels):
            return 0
        return self._narrowed(
            (2 * self.spins - 1) * np.dot(self.sizes.axes["Q"], self._squares) // 2
        )

    def _unnarrowed(self, place: Place) -> int:
        numbers = (n * self.sizes.numbers(spaces) for spaces, n in self._factors(place).items())
        return sum(numbers) if self.sizes.itemsize < 8 else 0

    def in_double_precision(self) -> int:
        """What factors take beyond `fixed` while they are made, before any amplitude is."""
        return self._unnarrowed("memory")

    def fixed(self) -> int:
        """What is always held."""
        total, spins = self.sizes.total, self.spins
        orbitals = (8 * spins + 8 * bool(self._panels)) * self.n**2
        if not self.fitted:
            copies = self._transforms_ladder * sum(self._panels) // 2 + self.basis.repacked
            return orbitals + copies + spins**2 * total({"oooo": 1, "ooov": 1, "oovv": 2})
        packed = (self.virtual_factors == "memory") * self._packed_factors()
        return orbitals + total(self._factors("memory")) + packed

    def spilled_factors(self) -> int:
        if self.virtual_factors != "scratch":
            return 0
        whole = self.sizes.total(self._factors("scratch")) + self._unnarrowed("scratch")
        return whole + self._packed_factors()

    def ovvv(self) -> int:
        """What can be spilled instead."""
        slabs = np.sort(np.repeat(self.sizes.fused("vvv"), self.sizes.axes["o"]))[::-1]
        slabs = slabs[: -(-len(slabs) // self.ranks)].sum()
        return 0 if self.fitted else self.spins**2 * self._narrowed(slabs)

    def ladder(self, is_split: bool = False) -> int:
        """What can be spilled or rebuilt instead. `is_split` if the doubles take several passes."""
        if self.ladder_passes < 2 and not is_split:
            return 0
        uneven = (self.ranks > 1) * max(self._panels, default=0)
        return self._narrowed(sum(self._panels) // self.ranks + uneven)

    def pieces(self, workers: int, makes_slabs: bool) -> int:
        """Slabs and panels in passing, which no workspace can shrink.

        `makes_slabs` if fitted (ov|vv) is not only contracted factor by factor.
        """
        panel, shell = max(self._panels, default=0), self.basis.largest_shell
        if self.basis.fit is None:
            slab = slab_numbers(self.n)
            # Computed slabs wait for their panel; others are made when it takes them.
            each = 2 * slab + panel * (2 if shell else 1)
            return (4 + shell) * slab + workers * each
        slabs = bool(self._panels) * sum(self._axis) * max(self._squares) // 2
        copies = 2 if self.sizes.order > 1 or self.virtual_factors == "scratch" else 1.5
        ovvv = makes_slabs * copies * self.sizes.numbers("vvv")
        return workers * self._narrowed(max(ovvv, panel + slabs))

    def metric(self) -> int:
        """What a pass over the three-centre integrals takes beside the workspace."""
        if self.basis.fit is None:
            return 0
        return int((1 + 4 / self.sizes.order) * sum(self.basis.fit.axis) ** 2) + 30 * self.n**2

    def workspace(self, vectors: int) -> tuple[int, int]:
        """The least that works, and the most that helps with batches of so many vectors."""
        numbers, n = self.sizes.numbers, self.n
        pairs = numbers("oo") // (3 - self.spins) + sum(self.sizes.axes["o"])
        rows = max(pairs, vectors * sum(self.sizes.axes["o"]) // self.sizes.order)
        ladder = bool(self._panels) * 2 * rows * SQUARES_PER_ROW * sum(self._squares)
        if self.fitted:
            pieces = 3 * LARGEST_PIECE // self.sizes.order
            return 16 * n**2, max(16 * n**2, self._narrowed(ladder), pieces)
        levels = max(
            self.spins * max(self.sizes.axes["o"]), self._transforms_ladder * max(self._axis)
        )
        least = max(2 * slab_numbers(n), 16 * n**2)
        return least, max(least, ladder, wanted_workspace(n, levels))

    def multiplications(self, rebuilt: float) -> float:
        """For the transformation and the ladder, of which a share is rebuilt in every pass."""
        n, spins = self.n, self.spins
        total = self._ladder_work(self.atomic)[0]
        if self.basis.fit is None:
            total += spins * max(self.sizes.axes["o"]) * n**4 * (1 + 2 * spins)
            return total + self._transforms_ladder * _TRANSFORM_COST * max(self._axis) * n**4
        functions, rows = np.mean(self.basis.fit.axis), self.basis.fit.members.shape[1]
        builds = 1 + rebuilt * (self.ladder_passes - 1)
        total += functions * sum(self._panels) / 2 * builds
        if self.virtual_factors == "nowhere":
            pairs = sum(self.sizes.axes["o"]) * n
            return spins * float(6 * rows * n * pairs + 2 * functions**2 * pairs)
        transforms = spins + (spins > 1 and bool(self._panels))
        return total + transforms * float(2 * rows * n**3 + (functions * n) ** 2)

    def block_multiplications(self, spaces: str) -> float:
        """For making a block of fitted integrals."""
        return self.sizes.multiplications(f"{spaces[:2]},Q,{spaces[2:]}") if self.fitted else 0

    def ovvv_multiplications(self, subscripts: str, vectors: float, calls: float) -> float:
        """For so many contractions with (ov|vv), of so many vectors in all."""
        integral, other, _ = subscripts.replace("->", ",").split(",")

        def work(left: str, right: str) -> float:
            groups = (set(left) - set(right), set(left) & set(right), set(right) - set(left))
            spaces = ("".join(x if x in "zQ" else "ov"[x < "i"] for x in group) for group in groups)
            times = 1 if "z" in left + right else calls
            return times * self.sizes.multiplications(",".join(spaces), vectors)

        def through(first: str, second: str) -> float:
            halfway = "Q" + "".join(set(first) ^ set(other))
            return work("Q" + first, other) + work("Q" + second, halfway)

        by_slabs, pairs = work(integral, other), (integral[:2], integral[2:])
        if not self.fitted:
            return by_slabs
        is_halved = halves_slabs(self.sizes.axes["Q"], self.virtual_factors, self.spins)
        return min(
            by_slabs + calls * self.block_multiplications("ovvv") / (1 + is_halved),
            through(*pairs),
            through(*pairs[::-1]),
        )
