"""A quick check of whether stored integrals have been edited in place."""

import hashlib

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.tensors.threads import pooled, shares, spread_sum

_ROW = 4093  # a prime, so that an exchange of two values all but always shows


def checksum(integrals: Array) -> bytes:
    """Of the bits, summed by their position in a row. One pass, on all threads."""
    words = integrals.ravel("K").view(np.uint64)
    whole, rest = np.split(words, [len(words) - len(words) % _ROW])
    rows = whole.reshape(-1, _ROW)

    def add(part: slice, total: Array) -> None:
        total += rows[part].sum(axis=0)

    with pooled():
        sums = spread_sum(add, shares(len(rows)), (_ROW,), dtype=np.uint64)
    return hashlib.sha256(b"%r%b%b" % (integrals.strides, sums.tobytes(), rest.tobytes())).digest()
