"""Orbital indices and the spaces that they run over."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

OCCUPIED, VIRTUAL = "o", "v"
CORE, VALENCE = "c", "w"  # the two parts of the occupied space
BATCH = "z"  # runs over vectors, not orbitals
FIT = "q"  # the fitting functions

# Capitals are beta spin. This order decides which of a tensor's equivalent blocks is named.
SPACE_RANK = {space: rank for rank, space in enumerate("zqcwoCWOvV")}


class Index(NamedTuple):
    space: str
    number: int


def spaces_of(indices: Iterable[Index]) -> str:
    return "".join(index.space for index in indices)


def numbered(spaces: str) -> tuple[Index, ...]:
    """One index per space, numbered by position."""
    return tuple(Index(space, slot) for slot, space in enumerate(spaces))


def block_of(spaces: str) -> str:
    """The orbital spaces among them."""
    return spaces.replace(BATCH, "").replace(FIT, "")


def virtual_count(spaces: str) -> int:
    return spaces.lower().count(VIRTUAL)


def parity(order: Sequence[int]) -> int:
    """The sign of the permutation that sorts `order`."""
    inversions = sum(a > b for position, a in enumerate(order) for b in order[position + 1 :])
    return -1 if inversions % 2 else 1
