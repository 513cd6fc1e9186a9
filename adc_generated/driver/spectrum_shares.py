"""Which frequencies and orbitals of a spectrum each rank solves for."""

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.tensors.ranks import Ranks

_MOST_UNEVEN = 1.25  # a larger share than this, over the mean, costs more than mixed symmetries do


def share(
    ranks: Ranks, omega: Array, done: BoolArray, classes: IntArray | None
) -> tuple[IntArray, IntArray]:
    """This rank's frequencies and orbitals among those not `done`.

    Without the orbitals' `classes`, every rank takes all of them. Ranks that have the same
    orbitals take a window each, since neighbouring frequencies share their work.
    """
    columns = np.flatnonzero(~done.all(axis=0))
    groups = 1 if classes is None else max(1, min(len(columns), ranks.size))
    window, group = divmod(ranks.rank, groups)
    if classes is not None:
        columns = columns[_owners(classes[columns], groups) == group]
    points = np.flatnonzero(~done[:, columns].all(axis=1))
    points = points[np.argsort(omega[points], kind="stable")]
    return np.array_split(points, len(range(group, ranks.size, groups)))[window], columns


def _owners(classes: IntArray, groups: int) -> IntArray:
    """Whole classes if they divide evenly, so that no two groups have to find the same poles.

    Otherwise in turn, since neighbouring orbitals cost about the same.
    """
    owners, loads = np.empty_like(classes), np.zeros(groups, int)
    names, sizes = np.unique(classes, return_counts=True)
    for n in np.argsort(-sizes, kind="stable"):
        owners[classes == names[n]] = owner = loads.argmin()
        loads[owner] += sizes[n]
    is_even = loads.all() and loads.max() <= _MOST_UNEVEN * loads.mean()
    return owners if is_even else np.arange(len(classes)) % groups
