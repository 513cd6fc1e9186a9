"""Axis orders in which a contraction is one matrix product, with no transposed copy."""

from collections.abc import Callable, Collection, Iterable, Sequence

from generator.algebra.indices import BATCH, FIT, Index

Axes = tuple[Index, ...]
Arrange = Callable[[Axes], Axes]  # from the order a tensor has to the nearest acceptable one

_LETTERS = dict.fromkeys("ocw", "ijklmnpr") | {"v": "abcdefgh", BATCH: "z", FIT: "q"}


def keep(axes: Axes) -> Axes:
    return axes


def only(axes: Axes, chosen: Collection[Index]) -> Axes:
    return tuple(index for index in axes if index in chosen)


def without(axes: Axes, dropped: Collection[Index]) -> Axes:
    return tuple(index for index in axes if index not in dropped)


def as_matrix(summed: Collection[Index], order: Axes | None = None) -> Arrange:
    """The summed axes together at either end, in the given order if there is one."""

    def arrange(axes: Axes) -> Axes:
        inner, free = order or only(axes, summed), without(axes, summed)
        # Leaving the last axis in its group keeps the copy's inner loop contiguous.
        return free + inner if axes and axes[-1] in summed else inner + free

    return arrange


def between(first: Axes, last: Axes) -> Arrange:
    return lambda axes: first + without(axes, first + last) + last


def letters_for(indices: Iterable[Index]) -> dict[Index, str]:
    """i, j, ... are occupied, a, b, ... virtual, capitals beta, z the batch, Q the fit."""
    letters: dict[Index, str] = {}
    for index in dict.fromkeys(indices):
        used = "".join(letters.values()).lower()
        letter = next(c for c in _LETTERS[index.space.lower()] if c not in used)
        letters[index] = letter.upper() if index.space.isupper() or index.space == FIT else letter
    return letters


def subscripts(operands: Sequence[Axes], result: Axes) -> str:
    letters = letters_for(sum(operands, result))
    words = ["".join(letters[index] for index in axes) for axes in (*operands, result)]
    return ",".join(words[:-1]) + "->" + words[-1]


def relettered(operands: Sequence[str], result: str) -> str:
    """The same subscripts, with the result's letters in their usual order."""

    def index(letter: str) -> Index:
        space = next(space for space, letters in _LETTERS.items() if letter.lower() in letters)
        return Index(space.upper() if letter.isupper() and space != FIT else space, ord(letter))

    return subscripts([tuple(map(index, word)) for word in operands], tuple(map(index, result)))
