"""What the iterative solvers share: a growing orthonormal basis and a model of M."""

from collections.abc import Callable

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import matmul, spread
from adc_generated.solver.sector import Sector

# Unit vectors that keep less than this squared norm outside the basis are rounding noise.
_DEPENDENT = 1e-12
# Orthogonalisation is repeated until every direction keeps at least this squared norm.
_WELL_CONDITIONED = 0.1
# Temporaries of up to this many numbers stay in cache and are too small to budget for.
_SMALL_SLAB = 8192
_SLABS_FOR_A_THREAD = 4  # with fewer, waking it takes longer than it saves


def row_norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("kn,kn->k", rows, rows))


class Model:
    """M with only its main block and its satellite diagonal: the preconditioner."""

    def __init__(self, sector: Sector) -> None:
        self.primary_levels, self.primary_states = np.linalg.eigh(sector.primary_block)
        self.primary_count = len(self.primary_levels)
        self.levels = np.concatenate([self.primary_levels, sector.diagonal[self.primary_count :]])

    def to_eigenbasis(self, rows: np.ndarray) -> None:
        """Rotate in place to the basis in which the model is `levels`."""
        primary = rows[..., : self.primary_count]
        primary[...] = primary @ self.primary_states

    def from_eigenbasis(self, rows: np.ndarray) -> None:
        primary = rows[..., : self.primary_count]
        primary[...] = primary @ self.primary_states.T


class Basis:
    """Orthonormal rows and the projection of M on them, in storage of a set capacity.

    No method holds more than `scratch` further vectors.
    """

    def __init__(self, size: int, capacity: int, scratch: int) -> None:
        self._scratch = scratch
        self._rows = np.empty((capacity, size))
        self.projection = np.empty((0, 0))

    def __len__(self) -> int:
        return len(self.projection)

    @property
    def capacity(self) -> int:
        return len(self._rows)

    @property
    def rows(self) -> Array:
        return self._rows[: len(self)]

    @property
    def vacant(self) -> Array:
        """The unused rows, into which the caller writes candidates for `grow`."""
        return self._rows[len(self) :]

    def orthonormalize(self, candidates: int, width: int | None = None) -> Array:
        """What is new in the first vacant rows. It stays there until `adopt` has its images.

        With `width` they are zero from there on, and each row of the basis is on one side of it.
        """
        block, rows = self.vacant[:candidates, :width], self.rows[:, :width]
        norms = row_norms(block)
        block /= np.where(norms > 0, norms, 1.0)[:, None]
        while len(block):
            self._accumulate(-matmul(block, rows.T), rows, block)
            weights, directions = np.linalg.eigh(block @ block.T)
            kept = weights > _DEPENDENT
            weights, directions = weights[kept], directions[:, kept]
            self._recombine((directions / np.sqrt(weights)).T, block)
            block = block[: len(weights)]
            if np.all(weights > _WELL_CONDITIONED):
                break
        return self.vacant[: len(block)]

    def adopt(self, images: Array) -> None:
        self._project(matmul(images, self._rows[: len(self) + len(images)].T))

    def _project(self, new_rows: Array) -> None:
        old, new = len(self), new_rows.shape[1]
        projection = np.empty((new, new))
        projection[:old, :old] = self.projection
        projection[old:] = new_rows
        projection[:old, old:] = projection[old:, :old].T
        projection[old:, old:] = (projection[old:, old:] + projection[old:, old:].T) / 2
        self.projection = projection

    def contract(self, combinations: Array) -> None:
        """Keep only the span of the given orthonormal combinations (rows) of the basis."""
        self._recombine(combinations, self.rows)
        self.projection = combinations @ self.projection @ combinations.T

    def _by_slabs(self, task: Callable[[slice], None], row_count: int) -> None:
        """On column ranges so narrow that `row_count` rows of each thread's fit the allowance."""
        size, row_count = self._rows.shape[1], max(row_count, 1)
        numbers = max(self._scratch * size, _SMALL_SLAB)
        width = max(1, min(numbers // row_count, _SMALL_SLAB))
        slabs = [slice(start, start + width) for start in range(0, size, width)]
        spread(task, slabs, min(numbers // (row_count * width), len(slabs) // _SLABS_FOR_A_THREAD))

    def _accumulate(self, coefficients: Array, source: Array, target: Array) -> None:
        def add(slab: slice) -> None:
            target[:, slab] += coefficients @ source[:, slab]

        self._by_slabs(add, len(target))

    def _recombine(self, coefficients: Array, rows: Array) -> None:
        def write(slab: slice) -> None:
            rows[: len(coefficients), slab] = coefficients @ rows[:, slab]

        self._by_slabs(write, len(coefficients))


class Subspace(Basis):
    """A basis that keeps M times its rows too."""

    def __init__(self, sector: Sector, capacity: int, scratch: int) -> None:
        super().__init__(sector.size, capacity, scratch)
        self._sector = sector
        self._images = np.empty((capacity, sector.size))
        self.products = 0

    @property
    def images(self) -> Array:
        return self._images[: len(self)]

    def resize(self, capacity: int) -> None:
        """Change the storage, in place where possible; rows beyond `capacity` are dropped."""
        if capacity == self.capacity:
            return
        self.projection = self.projection[:capacity, :capacity]
        shape, old = (capacity, self._sector.size), self.capacity
        if 2 * old <= capacity:
            # Growing in place would write to every new page, and to small ones. The images wait
            # among the vacant rows, so that there are never three arrays of the full size.
            rows = np.empty(shape)
            rows[:old], rows[old : 2 * old] = self._rows, self._images
            del self._rows, self._images
            self._rows, self._images = rows, np.empty(shape)
            self._images[:old] = rows[old : 2 * old]
            return
        try:
            self._images.resize(shape)
            self._rows.resize(shape)
        except ValueError:  # someone still holds a view
            self._images, self._rows = np.resize(self._images, shape), np.resize(self._rows, shape)

    def grow(self, candidates: int) -> int:
        """Adopt what is new in the first vacant rows; return the number of rows gained."""
        rows = self.orthonormalize(candidates)
        if len(rows):
            for batch in np.array_split(rows, -(-len(rows) // self._scratch)):
                self.adopt(self._sector.apply(batch))
        return len(rows)

    def adopt(self, images: Array, width: int | None = None) -> None:
        old, new = len(self), len(self) + len(images)
        self._images[old:new] = images
        self.products += len(images)
        self._project(matmul(self._rows[old:new, :width], self._images[:new, :width].T))

    def contract(self, combinations: Array) -> None:
        self._recombine(combinations, self.images)
        super().contract(combinations)

    def combine(self, of_rows: Array, of_images: Array, out: Array) -> None:
        """Write combinations of the rows and of their images to `out`."""

        def write(slab: slice) -> None:
            np.matmul(of_images, self.images[:, slab], out=out[:, slab])
            out[:, slab] += of_rows @ self.rows[:, slab]

        self._by_slabs(write, len(out))
