"""The equations of a method as text, as LaTeX and as SymPy expressions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy

from generator.algebra.indices import OCCUPIED, VIRTUAL, Index, spaces_of
from generator.algebra.tensors import Factor, Term, indices_of
from generator.lowering.cost import costliest_step
from generator.lowering.layout import letters_for
from generator.lowering.spin import INTEGRALS, spin_blocks
from generator.render.environment import fill, scaling
from generator.render.formulas import energy_sum, signed
from generator.theory.derivation import Derivation
from generator.theory.equation import Equation
from generator.theory.methods import class_name
from generator.theory.symbols import REPULSION


@dataclass(frozen=True)
class Display:
    """One equation: name[indices] = the sum of the terms, projected on the result's symmetry."""

    title: str
    name: str
    equation: Equation

    def terms(self) -> Iterator[tuple[Fraction, Term, dict[Index, str]]]:
        for coefficient, term in self.equation.expression:
            yield coefficient, term[1:], letters_for(indices_of(term))

    @property
    def indices(self) -> str:
        _, (result, *_) = next(iter(self.equation.expression))
        return "".join(letters_for(result.indices).values())

    @property
    def projected(self) -> bool:
        return len(self.equation.result.group) > 1

    @property
    def scaling(self) -> str:
        steps = [costliest_step(term[1:]) for _, term in self.equation.expression]
        return scaling(spaces_of(max(steps, key=lambda step: step[0])[1]))

    def text_terms(self) -> Iterator[str]:
        for coefficient, term, letters in self.terms():
            factors = [f"{f.symbol.name}[{_spelt(f, letters)}]" for f in term]
            yield signed(coefficient, str(abs(coefficient)), factors)

    def latex_terms(self) -> Iterator[str]:
        for coefficient, term, letters in self.terms():
            factors = [_latex(factor, letters) for factor in term]
            yield signed(coefficient, sympy.latex(sympy.Rational(abs(coefficient))), factors)

    def sympy(self) -> sympy.Expr:
        """The sum of the terms, with repeated indices summed implicitly."""
        return sympy.Add(
            *(
                sympy.Rational(coefficient)
                * sympy.Mul(
                    *(
                        sympy.IndexedBase(f.symbol.name)[tuple(map(sympy.Idx, _spelt(f, letters)))]
                        for f in term
                    )
                )
                for coefficient, term, letters in self.terms()
            )
        )


def _spelt(factor: Factor, letters: dict[Index, str]) -> str:
    return "".join(letters[index] for index in factor.indices)


def _latex(factor: Factor, letters: dict[Index, str]) -> str:
    spelt = _spelt(factor, letters)
    if factor.symbol is REPULSION:
        return rf"\langle {spelt[::2]} \Vert {spelt[1::2]} \rangle"
    if factor.symbol.name == INTEGRALS:
        return rf"({spelt[:2]} \vert {spelt[2:]})"
    name, *order = factor.symbol.name.split("_")
    if order:
        return f"t_{{{spelt[::2]}}}^{{{spelt[1::2]}({order[0]})}}"
    return f"{name[0]}_{{{spelt}}}"


def displays(derivation: Derivation) -> list[Display]:
    """Every equation of a method that has terms, in the order in which they are solved."""
    kind = derivation.method.kind
    found = []
    for amplitude in derivation.amplitudes():
        denominator = energy_sum(amplitude.weights, "ov" * amplitude.rank)
        title = f"Residual of {amplitude.symbol.name}: ({denominator}) t + r = 0"
        found.append(Display(title, "r", amplitude.residual))
    found += [Display(f"Energy, order {n}", "E", e) for n, e in derivation.energy.items()]
    for row, equation in derivation.overlap.items():
        found.append(Display(f"S x, {class_name(kind, row)}", "S", equation))
    for (row, column), by_order in {(1, 1): derivation.primary_block, **derivation.blocks}.items():
        block = f"{class_name(kind, row)}/{class_name(kind, column)}"
        title, name = ("M", "M") if row == 1 else ("M x", "sigma")
        found += [Display(f"{title}, {block}, order {n}", name, e) for n, e in by_order.items()]
    for row, by_order in derivation.moments.items():
        block = class_name(kind, row)
        found += [Display(f"u T, {block}, order {n}", "w", e) for n, e in by_order.items()]
    return [display for display in found if display.equation.expression]


def closed_shell_displays(derivation: Derivation) -> list[Display]:
    """The spin-adapted equations, which the RHF kernels compute."""
    return [
        replace(display, equation=block)
        for display in displays(derivation)
        if display.name != "S"
        for block in spin_blocks(display.equation, restricted=True).values()
    ]


def to_sympy(derivation: Derivation) -> dict[str, sympy.Expr]:
    return {display.title: display.sympy() for display in displays(derivation)}


def document(derivation: Derivation, reference: str, template: str) -> str:
    kind = derivation.method.kind
    open_slot = OCCUPIED if kind == "ip" else VIRTUAL
    diagonals = {
        class_name(kind, number): energy_sum(weights, "ov" * (number - 1) + open_slot)
        for number, weights in derivation.zeroth_order.items()
    }
    return fill(
        template,
        method=derivation.method,
        reference=reference,
        diagonals=diagonals,
        displays=displays(derivation),
        closed_shell_displays=lambda: closed_shell_displays(derivation),
    )
