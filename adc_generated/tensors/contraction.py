"""The product of two tensors in memory, as one matrix product for each irrep."""

from collections.abc import Callable

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import matmul, spread, spread_sum
from adc_generated.tensors.layout import Layout, fused
from adc_generated.tensors.ranks import SHARING
from adc_generated.tensors.tensor import Tensor

# In multiplications. Between these two, threads take whole irreps, not parts of each product.
# Below them, the threads would mostly wait for the interpreter lock.
_WORTH_SPREADING, _WORTH_ALL_THREADS = 1 << 26, 1 << 31
_SINGLE_SUM = 1 << 13  # terms
_WORTH_SHARING = 1 << 27
_LEAST_SHARED_SUM = 256  # with shorter sums, sending the result takes longer than computing it


def shared_contract(subscripts: str, left: Tensor, right: Tensor) -> Tensor:
    """Divided among the ranks, if they all make this product and it is large."""
    return contract(subscripts, left, right, _shared if SHARING.get() else None)


def contract(
    subscripts: str,
    left: Tensor,
    right: Tensor,
    multiply: Callable[[Array, Array], Array] | None = None,
) -> Tensor:
    """The product on this rank. An operand is copied unless it is stored as a matrix of its
    summed axes by the others."""
    first, second, made = subscripts.replace("->", ",").split(",")
    stored = [_stored_order(left, first), _stored_order(right, second)]
    rows, columns = ("".join(x for x in word if x in made) for word in stored)
    # The summed axes go in the order that spares a copy, or else that of the larger operand.
    words = sorted(zip((-left.size, -right.size), stored, strict=True))
    offers = [("".join(x for x in word if x not in made), word) for _, word in words]
    summed = next((s for s, word in offers if word.startswith(s) or word.endswith(s)), offers[0][0])

    lengths = dict(zip(first + second, left.axes + right.axes, strict=True)).__getitem__
    order, irrep = left.layout.group_order, left.irrep
    layout = Layout(tuple(map(lengths, rows + columns)), len(rows), irrep ^ right.irrep, order)
    inner, shapes = fused(tuple(map(lengths, summed)), order), layout.shapes()
    work = [m * n * inner[h ^ irrep] for h, (m, n) in enumerate(shapes)]
    dtype = min(left.dtype, right.dtype, key=lambda kind: kind.itemsize)
    kept = precision_of(len(made), dtype)
    matrices = [np.zeros((0, 0) if work[h] else shape, kept) for h, shape in enumerate(shapes)]

    def fill(h: int) -> None:
        one = _matrix(left, first, rows, summed, h).astype(dtype, copy=False)
        other = _matrix(right, second, summed, columns, h ^ irrep).astype(dtype, copy=False)
        matrices[h] = (multiply or matmul)(one, other) if kept == dtype else _in_parts(one, other)

    wanted = sorted((h for h in range(order) if work[h]), key=lambda h: -work[h])
    largest = max(work)
    is_even = sum(work) > _WORTH_SPREADING and largest < min(sum(work) // 3, _WORTH_ALL_THREADS)
    spread(fill, wanted, most=order if is_even and not multiply else 1)
    product = Tensor(layout, matrices, scale=left.scale * right.scale)
    return product.transpose([(rows + columns).index(letter) for letter in made])


def precision_of(rank: int, dtype: np.dtype) -> np.dtype:
    """Matrices and numbers, in which the long sums end, are always of double precision."""
    return dtype if rank > 2 else np.dtype(float)


def _in_parts(left: Array, right: Array) -> Array:
    """A product of single precision, summed in double precision."""

    def add(start: int, total: Array) -> None:
        total += matmul(left[:, start : start + _SINGLE_SUM], right[start : start + _SINGLE_SUM])

    return spread_sum(add, range(0, len(right), _SINGLE_SUM), (len(left), right.shape[1]))


def as_matrix(tensor: Tensor, letters: str, summed: str) -> tuple[Tensor, str]:
    """The tensor, and its letters, laid out so that no product over `summed` need copy it."""
    stored = _stored_order(tensor, letters)
    inner, free = ("".join(x for x in stored if (x in summed) == y) for y in (True, False))
    rows, columns = (inner, free) if stored.startswith(inner) else (free, inner)
    turned = tensor.transpose([letters.index(x) for x in rows + columns])
    return turned.stored(len(rows)), rows + columns


def _stored_order(tensor: Tensor, letters: str) -> str:
    return "".join(letter for _, letter in sorted(zip(tensor.window.order, letters, strict=True)))


def _matrix(tensor: Tensor, letters: str, rows: str, columns: str, irrep: int) -> Array:
    """If it has to be copied, the last axis in memory stays among the last."""
    if columns and rows and _stored_order(tensor, letters)[-1] in rows:
        return _matrix(tensor, letters, columns, rows, irrep ^ tensor.irrep).T
    return tensor.transpose([letters.index(x) for x in rows + columns]).matrix(len(rows), irrep)


def _shared(left: Array, right: Array) -> Array:
    ranks = SHARING.get()
    if not ranks or len(left) * right.size < _WORTH_SHARING or len(right) < _LEAST_SHARED_SUM:
        return matmul(left, right)
    result = np.zeros((len(left), right.shape[1]), left.dtype)
    rows, columns = (slice(part.start, part.stop) for part in map(ranks.share, result.shape))
    if len(left) >= right.shape[1]:
        result[rows] = matmul(left[rows], right)
    else:
        result[:, columns] = matmul(left, right[:, columns])
    return ranks.sum(result)
