"""A quick check of whether stored integrals have been edited in place."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.threads import pooled, shares, spread_sum

_ROW = 4093  # a prime, so that an exchange of two values all but always shows
_SEEN: ContextVar[dict[int, tuple[Array, bytes]] | None] = ContextVar("seen", default=None)


@contextmanager
def without_edits() -> Iterator[None]:
    """A block in which no array need be read twice."""
    token = _SEEN.set({})
    try:
        yield
    finally:
        _SEEN.reset(token)


def checksum(integrals: Array) -> bytes:
    if (seen := _SEEN.get()) is None:
        return _summed(integrals)
    if id(integrals) not in seen:  # the array is kept, so that its id is not used again
        seen[id(integrals)] = integrals, _summed(integrals)
    return seen[id(integrals)][1]


def _summed(integrals: Array) -> bytes:
    """Of the bits, summed by their position in a row. One pass, on all threads."""
    words = integrals.ravel("K").view(np.uint64)
    whole, rest = np.split(words, [len(words) - len(words) % _ROW])
    rows = whole.reshape(-1, _ROW)

    def add(part: slice, total: Array) -> None:
        total += rows[part].sum(axis=0)

    with pooled():
        sums = spread_sum(add, shares(len(rows)), (_ROW,), dtype=np.uint64)
    return hashlib.sha256(b"%r%b%b" % (integrals.strides, sums.tobytes(), rest.tobytes())).digest()
