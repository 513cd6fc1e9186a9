"""The integrals and amplitudes of one mean field, which IP and EA calculations share."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from adc_generated.integrals.base import Integrals
from adc_generated.reference.orbitals import Reference
from adc_generated.tensors.kernel import Tensors

_SAME = 1e-11  # the Fock matrix is rebuilt for every call, with other rounding


class GroundState:
    def __init__(self, reference: Reference, integrals: Integrals) -> None:
        self.reference, self.integrals = reference, integrals
        self.quantities: dict[str, Tensors] = {}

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


def largest_amplitude(state: GroundState) -> float:
    """The largest magnitude among the first-order doubles, and for ROHF the singles."""
    tensors = [t for name in ("t1_1", "t2_1") for t in state.quantities.get(name, {}).values()]
    ends = (end for t in tensors for m in t.matrices if m.size for end in (m.min(), m.max()))
    return float(max(map(abs, ends), default=0))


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
