"""The integrals and amplitudes of one mean field, which IP and EA calculations share."""

import weakref
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adc_generated.integrals.base import Integrals
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.kernel import Tensors
from adc_generated.tensors.sliced import Sliced, Slicing
from adc_generated.tensors.store import Store
from adc_generated.tensors.tensor import Tensor

_SAME = 1e-11  # the Fock matrix is rebuilt for every call, with other rounding


class GroundState:
    def __init__(self, reference: Reference, integrals: Integrals) -> None:
        self.reference, self.integrals = reference, integrals
        self.quantities: dict[str, Tensors] = {}
        self.tile_stores: weakref.WeakSet[Store] = weakref.WeakSet()

    def has_orbitals_of(self, reference: Reference) -> bool:
        fields = ("occupied", "virtual", "occupied_energies", "virtual_energies", "fock_ov")
        pairs = [
            (getattr(mine, name), getattr(theirs, name))
            for mine, theirs in zip(self.reference.spins, reference.spins, strict=False)
            for name in fields
        ]
        return reference.kind == self.reference.kind and all(
            a.shape == b.shape and np.allclose(a, b, rtol=0, atol=_SAME) for a, b in pairs
        )


def largest_amplitude(state: GroundState, slicing: Slicing | None = None) -> float:
    """The largest magnitude among the first-order doubles, and for ROHF the singles."""

    def parts(tensor: Tensor) -> Iterator[Tensor]:
        if not (slicing and isinstance(tensor, Sliced)):
            yield tensor
            return
        for cut in slicing.own_cuts(tensor.axes[0]):
            # A closed shell's are a definite matrix, whose largest element is on the diagonal.
            part = tensor.part(2, *cut) if state.reference.kind == "rhf" else tensor
            yield part.part(0, *cut).read()

    tensors = [t for name in ("t1_1", "t2_1") for t in state.quantities.get(name, {}).values()]
    matrices = (m for tensor in tensors for part in parts(tensor) for m in part.matrices if m.size)
    largest = max((abs(float(end)) for m in matrices for end in (m.min(), m.max())), default=0.0)
    return max(slicing.ranks.gather(largest)) if slicing else largest


class _Latest:
    """One ground state at a time is kept, and only for as long as its mean field lives."""

    def __init__(self) -> None:
        self.clear()

    def clear(self, _dead: object = None) -> None:
        self._owner: Callable[[], Any] = lambda: None
        self._key: object = None
        self._state: GroundState | None = None

    def get(self, mf: Any, key: object, reference: Reference) -> GroundState | None:
        state = self._state
        if state and self._owner() is mf and self._key == key and state.has_orbitals_of(reference):
            return state
        self.clear()
        return None

    def keep(self, mf: Any, key: object, state: GroundState) -> GroundState:
        self._owner, self._key, self._state = weakref.ref(mf, self.clear), key, state
        return state


LATEST = _Latest()


def release_memory() -> None:
    """Drop the integrals and amplitudes that are kept for the next call on the same mean field."""
    LATEST.clear()
