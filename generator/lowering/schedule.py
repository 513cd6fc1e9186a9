"""Turns a graph into steps: chooses each array's layout, and hoists what the vectors leave alone.

Sums are laid out as their consumer wants, and symmetric images are tried before any copy is made.
The (ov|vv) and (vv|vv) integrals, and fit[Qab], are reached through operations of the integral
source, which decides whether to store, rebuild or distribute them.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from generator.algebra.indices import BATCH, CORE, FIT, VALENCE, block_of, spaces_of, virtual_count
from generator.algebra.tensors import Factor
from generator.lowering.cost import TYPICAL_BATCH, element_count
from generator.lowering.fitting import FACTOR
from generator.lowering.graph import (
    Node,
    Scaled,
    is_input,
    node_of,
    outer_indices,
    reachable,
    summands,
    tilde_part,
)
from generator.lowering.layout import (
    Arrange,
    Axes,
    as_matrix,
    between,
    keep,
    only,
    subscripts,
    without,
)
from generator.lowering.spin import INTEGRALS
from generator.lowering.steps import Content, Step


class View(NamedTuple):
    """A tensor's value: scale * the named array, whose axes carry these indices."""

    name: str
    axes: Axes
    scale: Fraction


class Scheduler:
    """Writes to `steps`; with `hoist`, vector-independent work goes to `setup` instead."""

    def __init__(self, values: Iterable[list[Scaled]], hoist: bool = False) -> None:
        roots = [node_of(factor) for value in values for _, factor in value]
        self._uses = Counter(roots + [c for node in reachable(roots) for c in node.children()])
        self._arrays: dict[Node, list[View]] = {}
        self.contents: dict[str, Content] = {}
        self._hoist = hoist
        self.setup: list[Step] = []
        self.steps: list[Step] = []

    def take_steps(self) -> list[Step]:
        steps, self.steps = self.steps, []
        self._arrays = {node: views for node, views in self._arrays.items() if not node.varies}
        return steps

    def output(self, value: list[Scaled], role: str) -> str:
        """A fresh array that holds an equation's value."""
        parts = []
        for coefficient, factor in value:
            if node_of(factor).is_sum and self._uses[node_of(factor)] == 1:
                parts += [(coefficient * c, part) for c, part in summands(factor)]
            else:
                parts.append((coefficient, factor))
        (weight, first), node = parts[0], node_of(parts[0][1])
        is_average = all(f.symbol is node and abs(c) == abs(weight) for c, f in parts)
        if is_average and node.is_sum and node not in self._arrays and len(parts) > 1:
            # A sum that is mostly of stored tensors is laid out as they are, not as its product is.
            leaves = sum(bool(child.source) for child in node.children())
            arrange = (lambda _: outer_indices(value)) if leaves > 0.75 * len(node.terms) else keep
            name = self._operand(first, arrange, 1 / (len(parts) * weight)).name
            self.contents[name] = self.contents[name]._replace(role=f"unprojected_{role}")
        total = self._accumulate(parts, lambda _: outer_indices(value), Fraction(1))
        self.contents[total.name] = Content(value, total.axes, role)
        return total.name

    def _emit(self, node: Node, step: Step) -> None:
        (self.setup if self._hoist and not node.varies else self.steps).append(step)

    def _new(self, factor: Factor, axes: Axes, scale: Fraction) -> View:
        name = f"#{len(self.contents)}"
        self.contents[name] = Content([(1 / scale, factor)], axes)
        return View(name, axes, scale)

    def _views(self, factor: Factor) -> list[View]:
        """Every way to read the factor from the arrays at hand; computes it if there is none."""
        node = node_of(factor)
        if node not in self._arrays:
            if node.is_sum:
                return [self._operand(factor, keep)]
            self._arrays[node] = [self._leaf(node) if node.source else self._product(node)]
        return [
            View(name, tuple(indices[axis.number] for axis in axes), sign * scale)
            for name, axes, scale in self._arrays[node]
            for indices, sign in factor.images()
        ]

    def _operand(self, factor: Factor, arrange: Arrange, scale: Fraction | None = None) -> View:
        """The factor in an acceptable layout."""
        node = node_of(factor)
        if node.is_sum and node not in self._arrays:
            doubled = tilde_part(summands(factor))
            view = self._accumulate(
                summands(factor), arrange, scale or (doubled and doubled[0] / 2)
            )
            self.contents[view.name] = Content([(1 / view.scale, factor)], view.axes)
        else:
            view = _closest(self._views(factor), arrange)
            if arrange(view.axes) == view.axes:
                return view
            view = self._copy(factor, view, arrange(view.axes), view.scale)
        slots = dict(zip(factor.indices, node.outer, strict=True))
        stored = view._replace(axes=tuple(slots[index] for index in view.axes))
        self._arrays.setdefault(node, []).append(stored)
        return view

    def _copy(self, factor: Factor, view: View, axes: Axes, scale: Fraction) -> View:
        copy = self._new(factor, axes, scale)
        order = subscripts([view.axes], axes)
        step = Step("copy", copy.name, (view.name,), order, view.scale / scale)
        self._emit(node_of(factor), replace(step, allocates=spaces_of(axes)))
        return copy

    def _accumulate(self, parts: list[Scaled], arrange: Arrange, scale: Fraction | None) -> View:
        """Add the parts up as each is made, so that only one is alive at a time."""
        (coefficient, first), *others = sorted(parts, key=lambda p: bool(node_of(p[1]).source))
        node = node_of(first)
        total = _closest(self._views(first), arrange)
        total = total._replace(scale=coefficient * total.scale)
        if node.source or self._uses[node] > 1 or arrange(total.axes) != total.axes:
            total = self._copy(first, total, arrange(total.axes), scale or Fraction(1))
        elif scale and scale != total.scale:
            self._emit(node, Step("scale", total.name, coefficient=total.scale / scale))
            total = total._replace(scale=scale)
        for coefficient, factor in others:
            part = _closest(self._views(factor), lambda _: total.axes)
            weight = coefficient * part.scale / total.scale
            order = subscripts([part.axes], total.axes)
            self._emit(node, Step("add", total.name, (part.name,), order, weight))
        return total

    def _leaf(self, node: Node) -> View:
        block = block_of(node.spaces)
        view = self._new(node(*node.outer), node.outer, Fraction(1))
        step = Step("fetch", view.name, details={"tensor": node.source, "block": block})
        if is_input(node.source):
            step = replace(step, operation="input")
        # Other blocks are handed out as they are held.
        sliced = CORE in block.lower() or VALENCE in block.lower()
        if sliced or node.source == INTEGRALS or not (block.islower() or block.isupper()):
            step = replace(step, allocates=node.spaces)
        self._emit(node, step)
        return view

    def _product(self, node: Node) -> View:
        [(_, factors)] = node.terms
        for integral, other in (factors, factors[::-1]):
            virtuals = virtual_count(node_of(integral).spaces)
            if node_of(integral).source == FACTOR.name and virtuals == 2:
                return self._virtual_factor(node, integral, other)
            if node_of(integral).source == INTEGRALS:
                if virtuals == 3:
                    return self._ovvv(node, integral, other)
                if virtuals == 4 and len(only(integral.indices, other.indices)) == 2:
                    return self._vvvv(node, integral, other)
        return self._matrix_product(node, *factors)

    def _result(self, node: Node, step: Step, axes: Axes, scale: Fraction) -> View:
        [(_, (left, right))] = node.terms
        loops = spaces_of(left.indices + without(right.indices, left.indices))
        view = self._new(node(*node.outer), axes, scale)
        self._emit(node, replace(step, target=view.name, allocates=spaces_of(axes), loops=loops))
        return view

    def _matrix_product(self, node: Node, *factors: Factor) -> View:
        summed = only(factors[0].indices, factors[1].indices)
        by_size = sorted(factors, key=lambda f: -element_count(node_of(f).spaces, TYPICAL_BATCH))
        # A sum that is yet to be made can take any layout; the others have their say, larger first.
        settled = [f for f in by_size if not node_of(f).is_sum or f.symbol in self._arrays]
        orders = [
            [only(v.axes, summed) for v in self._views(f) if as_matrix(summed)(v.axes) == v.axes]
            for f in settled
        ]
        offered = [order for options in orders for order in options]
        order = max(offered, key=lambda o: sum(o in options for options in orders), default=None)
        views: list[View] = []
        # A matrix is summed over a few fitting functions at a time, and only those are copied.
        fit = tuple(index for index in summed if index.space == FIT)
        in_pieces = between(fit, ()) if fit and node.rank < 3 else None
        # A batch or fitting axis leads the result, as it leads its operand.
        for factor in sorted(
            by_size, key=lambda f: [x not in node_of(f).spaces for x in BATCH + FIT]
        ):
            mirrored = views and factors[0].symbol is factors[1].symbol
            same = _same_matrix(views[0], self._views(factor), summed) if mirrored else None
            views.append(same or self._operand(factor, in_pieces or as_matrix(summed, order)))
            order = only(views[-1].axes, summed)
        left, right = views
        axes = without(left.axes + right.axes, summed)
        shape = (without(left.axes, summed), summed, without(right.axes, summed))
        step = Step("contract", "", (left.name, right.name))
        step.details["shape"] = tuple(map(spaces_of, shape))
        step.subscripts = subscripts([left.axes, right.axes], axes)
        return self._result(node, step, axes, left.scale * right.scale)

    def _virtual_factor(self, node: Node, factor: Factor, other: Factor) -> View:
        """Q leads the result, unless it is summed."""
        fit, pair = factor.indices[:1], factor.indices[1:]
        summed = only(factor.indices, other.indices)
        inner, free, kept = only(pair, summed), without(pair, summed), without(fit, summed)
        view = self._operand(other, between(only(fit, summed), inner))
        rows = without(view.axes, summed)
        indices, axes = fit + (free + inner if kept else inner + free), kept + rows + free
        shape = tuple(map(spaces_of, (rows, summed, kept + free)))
        step = Step("factor", "", (view.name,), subscripts([indices, view.axes], axes))
        step.details = {"block": spaces_of(pair), "shape": shape}
        return self._result(node, step, axes, view.scale)

    def _ovvv(self, node: Node, integral: Factor, other: Factor) -> View:
        """A matrix product for each occupied orbital."""
        summed = only(integral.indices, other.indices)
        fits = as_matrix(summed)
        indices = next(i for i, _ in integral.images() if fits(i[1:]) == i[1:])
        occupied, virtual = indices[:1], indices[1:]
        view = self._operand(other, between(only(occupied, summed), only(virtual, summed)))
        axes = without(occupied + view.axes + virtual, summed)
        details = {"block": spaces_of(indices), "rows": spaces_of(without(view.axes, summed))}
        step = Step("ovvv", "", (view.name,), subscripts([indices, view.axes], axes))
        step = replace(step, details=details, scratch=spaces_of(axes))
        return self._result(node, step, axes, view.scale)

    def _vvvv(self, node: Node, integral: Factor, other: Factor) -> View:
        """A ladder sums over one index of each electron, a Coulomb build over both of one."""
        summed = only(integral.indices, other.indices)
        if summed in (integral.indices[:2], integral.indices[2:]):
            view = self._operand(other, between((), summed))
            made, step = without(integral.indices, summed), Step("coulomb", "")
            step.details = {"source": summed[0].space, "target": made[0].space}
        else:
            same_spin = summed[0].space == summed[1].space
            offers = self._views(other) if same_spin and not node_of(other).is_sum else []
            summed = next((v.axes[-2:] for v in offers if set(v.axes[-2:]) == set(summed)), summed)
            view = self._operand(other, between((), summed))
            made = tuple(integral.indices[integral.indices.index(i) ^ 1] for i in summed)
            step = Step("ladder", "", details=_ladder_symmetry(other, view.axes))
            step.details["spaces"] = spaces_of(made)
        axes = view.axes[:-2] + made
        step.details["rows"] = spaces_of(view.axes[:-2])
        step.operands, step.subscripts = (
            (view.name,),
            subscripts([integral.indices, view.axes], axes),
        )
        return self._result(node, step, axes, view.scale)


def _ladder_symmetry(factor: Factor, axes: Axes) -> dict[str, object]:
    """What lets a ladder skip half of its columns, or of its rows."""

    def sign_under(*swaps: Axes) -> int:
        names = {old: new for pair in swaps for old, new in (pair, pair[::-1])}
        return dict(factor.images()).get(factor.renamed(names).indices, 0)

    return {
        "antisymmetric": sign_under(axes[-2:]) == -1,
        "pair_symmetric": len(axes) == 4 and sign_under(axes[:2], axes[2:]) == 1,
    }


def _same_matrix(model: View, views: list[View], summed: Axes) -> View | None:
    """The view that makes a product a matrix times its own transpose, which costs half."""
    slots = [model.axes.index(index) for index in summed]
    same = (view for view in views if view.name == model.name)
    return next((view for view in same if tuple(view.axes[n] for n in slots) == summed), None)


def _closest(views: list[View], arrange: Arrange) -> View:
    """The view whose axes, from the last one back, best agree with the layout wanted."""

    def agreement(view: View) -> list[bool]:
        same = [a == b for a, b in zip(view.axes, arrange(view.axes), strict=True)]
        return [all(same), *reversed(same)]

    return max(views, key=agreement)
