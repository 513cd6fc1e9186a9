"""einsum, as kernels call it: on whole tensors, or slice by slice if the plan says so."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from adc_generated.tensors.contraction import as_matrix, contract, precision_of, shared_contract
from adc_generated.tensors.layout import Layout, Range, cuts
from adc_generated.tensors.sliced import (
    SLICING,
    Sliced,
    Slicing,
    Tiles,
    is_large,
    nothing_of,
    occupied_axes,
    whole,
    window_of,
)
from adc_generated.tensors.tensor import Tensor

Named = tuple[Tensor, str]  # with the letters of its axes

_OUTER_SLICES = 2  # held at once, so that an inner loop reads its operand half as often
_PIECE = 1 << 19  # numbers


def spaces_of(letters: str) -> str:
    """Letters from i on are occupied, but for z, a batch, and Q, the fitting functions."""
    return "".join(x if x in "zQ" else "vo"[x.lower() >= "i"] for x in letters)


def einsum(subscripts: str, *operands: Tensor) -> Tensor:
    """A transposed view of one tensor, or the product of two, which ranks may divide."""
    *words, made = subscripts.replace("->", ",").split(",")
    if len(operands) == 1:
        return operands[0].transpose([words[0].index(letter) for letter in made])
    slicing = SLICING.get()
    if slicing and (is_large(spaces_of(made)) or any(isinstance(x, Sliced) for x in operands)):
        return _SlicedProduct(slicing, list(zip(operands, words, strict=True)), made).run()
    if len(made) < 3 and all(word.startswith("Q") for word in words):
        return _by_fitting_functions(subscripts, *operands)
    return shared_contract(subscripts, *operands)


def _by_fitting_functions(subscripts: str, left: Tensor, right: Tensor) -> Tensor:
    """In pieces, since the product may have to copy both operands."""
    first, *others = cuts(left.axes[0], 1 + max(left.size, right.size) // _PIECE)
    total = contract(subscripts, left.part(0, *first), right.part(0, *first))
    for cut in others:
        total += contract(subscripts, left.part(0, *cut), right.part(0, *cut))
    return total


class Loop:
    """Products that take turns on each slice of an occupied space, so that it is made only once."""

    def __init__(self, space: str) -> None:
        self._space, self._products = space, list[_SlicedProduct]()

    def einsum(self, subscripts: str, *operands: Tensor) -> Tensor:
        """The result may be empty until the loop has run. It is never a large tensor."""
        slicing, (*words, made) = SLICING.get(), subscripts.replace("->", ",").split(",")
        if not (slicing and any(isinstance(x, Sliced) and not x.tiles for x in operands)):
            return einsum(subscripts, *operands)
        named = list(zip(operands, words, strict=True))
        self._products.append(_SlicedProduct(slicing, named, made, self._space))
        return self._products[-1].result

    def run(self) -> None:
        for cut in self._products[0].outer_cuts() if self._products else ():
            for product in self._products:
                product.add_slice(cut)
        while self._products:
            self._products.pop().finish()


@contextmanager
def loop_over_slices(space: str) -> Iterator[Loop]:
    yield (loop := Loop(space))
    loop.run()


class _SlicedProduct:
    """A loop over the slices of one letter, which the ranks divide. If an operand is sliced and
    lacks that letter, an inner loop goes over its own slices. `space` may say of which the
    letter is."""

    def __init__(self, slicing: Slicing, operands: list[Named], made: str, space: str = "") -> None:
        self._slicing, self._made = slicing, made
        (left, first), (right, second) = operands
        self._axes = dict(zip(first + second, left.axes + right.axes, strict=True))
        axes, order = tuple(map(self._axes.__getitem__, made)), left.like().group_order
        self._shape = Layout(axes, len(made) // 2, left.irrep ^ right.irrep, order)
        self._dtype = precision_of(len(made), min(left.dtype, right.dtype))
        self._is_large = is_large(spaces_of(made))
        # A matrix times its own transpose, of which one triangle is enough.
        self._is_square = left is right and all(
            x == y or (x in made and y in made) for x, y in zip(first, second, strict=True)
        )
        self._mirror = str.maketrans(first + second, second + first) if self._is_square else {}
        # An operand that is whole says in which order the summed letters go.
        operands = sorted(operands, key=lambda operand: isinstance(operand[0], Sliced))
        self._outer = self._outer_letter(operands, space)
        tensor, word = operands[0]
        if not isinstance(tensor, Sliced):
            operands[0] = as_matrix(tensor, word, "".join(x for x in word if x not in made))
        self._summed = "".join(x for x in operands[0][1] if x not in made)
        self._operands = sorted(operands, key=lambda operand: self._outer not in operand[1])
        if not self._is_large:
            self._flat = np.zeros(self._shape.size, self._dtype)
            self.result = Tensor.from_flat(self._shape, self._flat)

    def _outer_letter(self, operands: list[Named], space: str) -> str:
        sliced = [word for tensor, word in operands if isinstance(tensor, Sliced)]

        def merit(letter: str) -> tuple[int, int, bool, bool]:
            """The operand that lacks the letter is read again and again."""
            virtuals = [spaces_of(word).count("v") for word in sliced if letter in word]
            return len(virtuals), sum(virtuals), spaces_of(letter) == "o", letter in self._made

        letters = _occupied(self._made) if self._is_large else list("".join(sliced))
        if space:
            letters = [x for x in _occupied("".join(sliced)) if x.isupper() == space.isupper()]
        return max(letters, key=merit)

    def outer_cuts(self) -> list[Range]:
        """A virtual axis is cut into as many parts as the longest occupied one."""
        axis, occupied = self._axes[self._outer], _occupied("".join(self._axes))
        longest = max(map(self._axes.__getitem__, occupied), key=sum)
        return self._slicing.own_cuts(axis, axis if self._outer in occupied else longest)

    def run(self) -> Tensor:
        slicing, made, outer = self._slicing, self._made, self._outer
        first, (other, word) = self._operands
        inner = ""
        if isinstance(other, Sliced) and outer not in word:
            inner = max(_occupied(word), key=lambda x: x in made)
            if self._is_square:
                inner = word[first[1].index(outer)]
            other = slicing.keep(other)  # it is read once for each outer slice
            first = (other, first[1]) if self._is_square else first
        if self._is_large:
            self._tiles = Tiles(slicing, self._shape, self._dtype, occupied_axes(spaces_of(made)))
        if self._is_large or not self._by_own_tiles():
            self._loop(first, (other, word), inner)
        return self._tiles.tensor() if self._is_large else self.finish()

    def add_slice(self, cut: Range) -> None:
        """Where no inner loop is needed."""
        outer, (first, second) = self._outer, self._operands
        one = self._read(first, outer, cut)
        is_same = self._is_square and outer not in self._made
        other = self._twin(one) if is_same else self._read(second, outer, cut)
        self._file({outer: cut}, self._product(one, other))

    def finish(self) -> Tensor:
        self._slicing.ranks.sum(self._flat)
        return self.result

    def _by_own_tiles(self) -> bool:
        """Tiles meet a whole tensor where they lie, with no copy and no exchange."""
        (other, letters), (tensor, word) = sorted(
            self._operands, key=lambda operand: isinstance(operand[0], Sliced)
        )
        if isinstance(other, Sliced) or not (isinstance(tensor, Sliced) and tensor.tiles):
            return False
        for ranges, tile in tensor.tiles.own():
            at = dict(zip(word, ranges, strict=True))
            part = window_of(other, tuple(map(at.get, letters, whole(other.axes))))
            self._file(at, self._product((part, letters), (tile, word)))
        return True

    def _loop(self, first: Named, second: Named, inner: str) -> None:
        own = self.outer_cuts()
        if not inner:
            for cut in own:
                self.add_slice(cut)
        elif self._is_square:
            for cut in own:
                self._square_slice(self._read(first, self._outer, cut), second, inner, cut)
        else:
            for start in range(0, len(own), _OUTER_SLICES):
                self._pass_by(first, second, inner, own[start : start + _OUTER_SLICES])

    def _pass_by(self, first: Named, second: Named, inner: str, some: list[Range]) -> None:
        """All of the second operand passes by these slices of the first."""
        outer, totals = self._outer, dict[Range, Tensor]()
        held = {cut: self._read(first, outer, cut) for cut in some}
        for step in self._slicing.cuts(self._axes[inner]):
            other = self._read(second, inner, step)
            for cut, one in held.items():
                piece = self._product(self._read(one, inner, step), other)
                if inner in self._made:
                    self._file({outer: cut, inner: step}, piece)
                else:
                    totals[cut] = totals[cut].__iadd__(piece) if cut in totals else piece
                del piece
            del other
        for cut, total in totals.items():
            self._file({outer: cut}, total)

    def _square_slice(self, first: Named, second: Named, inner: str, cut: Range) -> None:
        """A slice meets itself and the half of the others that follow it, round the end, so that
        all ranks have equal work. The other half comes from their mirror images."""
        outer, steps = self._outer, self._slicing.cuts(self._axes[inner])
        mirror = [self._made.index(letter) for letter in self._made.translate(self._mirror)]
        self._file({outer: cut, inner: cut}, self._product(first, self._twin(first)))
        own = steps.index(cut) if cut in steps else len(steps)
        for distance in range(1, len(steps) // 2 + 1):
            is_mine = own < (distance if 2 * distance == len(steps) else len(steps))
            step = steps[(own + distance) % len(steps)] if is_mine else nothing_of(cut[1])
            piece = self._product(first, self._read(second, inner, step))
            self._file({outer: cut, inner: step}, piece)
            self._file({outer: step, inner: cut}, piece.transpose(mirror))

    def _twin(self, operand: Named) -> Named:
        """The same slice as the other factor of a square."""
        return operand[0], operand[1].translate(self._mirror)

    def _read(self, operand: Named, letter: str, cut: Range) -> Named:
        """One slice, laid out as the matrix that the product takes."""
        tensor, word = operand
        if letter in word:
            tensor = tensor.part(word.index(letter), *cut)
        if not isinstance(tensor, Sliced):
            return tensor, word
        free = "".join(x for x in word if x in self._made)
        rows, columns = (self._summed, free) if word[-1] in free else (free, self._summed)
        turned = tensor.transpose([word.index(x) for x in rows + columns])
        return turned.read(len(rows)), rows + columns

    def _product(self, left: Named, right: Named) -> Tensor:
        return contract(f"{left[1]},{right[1]}->{self._made}", left[0], right[0])

    def _file(self, at: dict[str, Range], piece: Tensor) -> None:
        where = {self._made.index(x): cut for x, cut in at.items() if x in self._made}
        if self._is_large:
            self._tiles.put(where, piece)
            return
        target = self.result
        for axis, cut in where.items():
            target = target.part(axis, *cut)
        target += piece


def _occupied(letters: str) -> list[str]:
    return [x for x, space in zip(letters, spaces_of(letters), strict=True) if space == "o"]
