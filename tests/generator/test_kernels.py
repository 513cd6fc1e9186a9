"""The committed kernels against the unoptimised equations, on random tensors of unequal sizes."""

import re
from fractions import Fraction
from functools import cache
from importlib import import_module

import numpy as np
import opt_einsum
import pytest

from adc_generated.tensors.kernel import in_order
from adc_generated.tensors.tensor import Denominator, Tensor, outer_sum
from generator.algebra.indices import spaces_of
from generator.algebra.tensors import indices_of
from generator.lowering.fitting import FACTOR, FACTOR_DOUBLES
from generator.lowering.layout import letters_for
from generator.lowering.shared_ladder import LADDER
from generator.lowering.sharing import SHARED
from generator.lowering.spin import spin_blocks
from generator.theory.derivation import derive, total
from generator.theory.methods import METHODS

SIZES = {"o": 3, "O": 4, "v": 5, "V": 6}
FITTING_FUNCTIONS = 7
BATCH = 2
CASES = [(name, ref) for name, method in METHODS.items() for ref in method.level.references]


def to_kernel(array):
    return Tensor.from_dense(np.asarray(array))


def from_kernel(tensor):
    return tensor.dense()


def arrays(tensors):
    return {spaces: from_kernel(tensor) for spaces, tensor in tensors.items()}


def projected(array, symbol, spaces, batch=0):
    images = [
        sign * array.transpose(*range(batch), *(slot + batch for slot in order))
        for order, sign in symbol.group
        if "".join(spaces[slot] for slot in order) == spaces
    ]
    return sum(images) / len(images)


def ground_kernel(name, reference):
    return import_module(f"adc_generated.kernels.{reference}.ground.{name}").KERNEL


class RandomGround:
    """Every tensor is random but for its symmetry, and every operation is a plain einsum."""

    slicing = None

    def __init__(self, equations, reference, is_fitted=False):
        self.reference, self.is_fitted = reference, is_fitted
        self.rng = np.random.default_rng(7)
        self.symbols = {s.name: s for equation in equations for s in equation.expression.symbols()}
        self.array = cache(self._array)
        self.energies = {space: self.rng.uniform(1, 2, n) for space, n in SIZES.items()}
        self.energies["o"] *= -1
        self.energies["O"] *= -1

    def random(self, symbol, spaces, batch=()):
        array = self.rng.normal(size=(*batch, *(SIZES[space] for space in spaces)))
        return projected(array, symbol, spaces, len(batch))

    def _array(self, name, spaces):
        if name == FACTOR.name:
            if spaces.lower() == "vo":
                return self.array(name, spaces[::-1]).swapaxes(1, 2)
            return self.random(FACTOR, spaces, (FITTING_FUNCTIONS,))
        if name == "g" and self.is_fitted:
            factors = (self.array(FACTOR.name, pair) for pair in (spaces[:2], spaces[2:]))
            return np.einsum("Qpq,Qrs->pqrs", *factors)
        if name == FACTOR_DOUBLES.name:
            return from_kernel(ground_kernel(name, self.reference)(self)[spaces])
        if name == LADDER.name:
            integrals = self.array("g", 2 * spaces[1] + 2 * spaces[3])
            return np.einsum("acbd,icjd->iajb", integrals, self.array("t2_1", spaces))
        if name in SHARED:  # from its own kernel, so that it is checked with those that read it
            axes = sorted(range(4), key=lambda axis: spaces[axis].isupper())
            held = ground_kernel(name, self.reference)(self)["".join(spaces[axis] for axis in axes)]
            return from_kernel(held).transpose(np.argsort(axes))
        batch = (BATCH,) if name[0] in "xu" else ()
        return self.random(self.symbols[name], spaces, batch)

    def tensor(self, name, spaces):
        return to_kernel(self.array(name, spaces))

    def denominator(self, spaces, weights):
        terms = [w * self.energies[space] for space, w in zip(spaces, weights, strict=True)]
        return Denominator(terms)

    def _contract(self, subscripts, integrals, operand):
        result = np.einsum(subscripts, self.array("g", integrals), operand, optimize=True)
        return to_kernel(result)

    def contract_ovvv(self, spaces, subscripts, operand):
        return self._contract(subscripts, spaces, from_kernel(operand))

    def contract_factor(self, spaces, subscripts, operand):
        factor = self.array(FACTOR.name, spaces)
        return to_kernel(np.einsum(subscripts, factor, from_kernel(operand)))

    def ladder(self, spaces, operand, antisymmetric=False, pair_symmetric=False):
        operand = from_kernel(operand)
        if antisymmetric:
            assert np.allclose(operand, -operand.swapaxes(-1, -2))
        if pair_symmetric:
            assert np.allclose(operand, operand.transpose(1, 0, 3, 2))
        return self._contract("acbd,...cd->...ab", 2 * spaces[0] + 2 * spaces[1], operand)

    def coulomb(self, target, source, operand):
        if target + source == "Vv":
            return self._contract("cdab,...cd->...ab", "vvVV", from_kernel(operand))
        return self._contract("abcd,...cd->...ab", 2 * target + 2 * source, from_kernel(operand))

    def evaluate(self, equation):
        value = 0
        for coefficient, term in equation.expression:
            letters = letters_for(indices_of(term))
            words = [
                "z" * (f.symbol.name[0] in "xu") + "".join(map(letters.get, f.indices))
                for f in term
            ]
            batch = "z" * any("z" in word for word in words)
            operands = [self.array(f.symbol.name, spaces_of(f.indices)) for f in term[1:]]
            subscripts = ",".join(words[1:]) + "->" + batch + words[0]
            value = value + float(coefficient) * opt_einsum.contract(subscripts, *operands)
        return projected(value, equation.result, spaces_of(term[0].indices), len(batch))


class Inputs(dict):
    def __init__(self, ground, letter):
        self.ground, self.letter = ground, letter

    def __missing__(self, spaces):
        number = "" if self.letter == "u" else (len(spaces) + 1) // 2
        return self.ground.tensor(f"{self.letter}{number}", spaces)


def blocks_of(equations, reference):
    blocks = {}
    for equation in equations:
        for spaces, block in spin_blocks(equation, reference == "rhf").items():
            blocks[spaces] = blocks[spaces] + block if spaces in blocks else block
    return blocks


def assert_close(actual, expected):
    assert np.abs(expected).max() > 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


def check_linear_map(ground, blocks, outputs, transposed, inputs):
    """The outputs match the equations, and the transposed kernel is their adjoint."""
    assert outputs.keys() == blocks.keys()
    for spaces, block in blocks.items():
        assert_close(projected(outputs[spaces], block.result, spaces, 1), ground.evaluate(block))
    duals = {s: ground.random(block.result, s, (BATCH,)) for s, block in transposed[1].items()}
    forward = sum(np.vdot(duals[s], ground.evaluate(block)) for s, block in transposed[1].items())
    back = transposed[0]({s: to_kernel(dual) for s, dual in duals.items()})
    backward = sum(np.vdot(from_kernel(inputs[s]), value) for s, value in back.items())
    assert_close(backward, forward)


@pytest.mark.parametrize(
    ("name", "reference", "is_fitted"),
    [(*case, False) for case in CASES] + [(*c, True) for c in CASES if c[0].endswith("adc2")],
)
def test_matrix_and_moment_kernels(name, reference, is_fitted):
    derivation = derive(METHODS[name], reference)
    kernels = import_module(f"adc_generated.kernels.{reference}.{name}").KERNELS
    primary = next(iter(blocks_of([total(derivation.primary_block)], reference).values()))
    sigma = blocks_of(map(total, derivation.blocks.values()), reference)
    below = [total(block) for (row, column), block in derivation.blocks.items() if row != column]
    moments = blocks_of(map(total, derivation.moments.values()), reference)
    ground = RandomGround([primary, *sigma.values(), *moments.values()], reference, is_fitted)

    assert kernels.setup.fitted or not is_fitted
    stored = kernels.setup.version(is_fitted)(ground)
    assert_close(from_kernel(stored["primary"]), ground.evaluate(primary))
    x, u = Inputs(ground, "x"), Inputs(ground, "u")

    def summed(vectors, *parts):
        totals = {}
        for part in filter(None, parts):
            for spaces, value in arrays(part.version(is_fitted)(ground, stored, vectors)).items():
                totals[spaces] = totals.get(spaces, 0) + value
        return totals

    transposes = (kernels.coupling_transposed, kernels.satellites_transposed)
    upper = (lambda y: summed(y, *transposes), blocks_of(below, reference))
    check_linear_map(ground, sigma, summed(x, kernels.coupling, kernels.satellites), upper, x)
    columns = (lambda y: arrays(kernels.moments(ground, y)), moments)
    check_linear_map(ground, moments, arrays(kernels.moment_rows(ground, u)), columns, u)


@pytest.mark.parametrize(
    ("name", "reference"), [case for case in CASES if case[0] in ("ip_adc3", "ip_adc4")]
)
def test_amplitude_kernels(name, reference):
    for amplitude in derive(METHODS[name], reference).amplitudes():
        kernel = ground_kernel(amplitude.symbol.name, reference)
        blocks = blocks_of([amplitude.residual], reference)
        for version in filter(None, (kernel, kernel.fitted)):
            ground = RandomGround(blocks.values(), reference, version is kernel.fitted)
            computed = arrays(version(ground))
            assert computed.keys() == blocks.keys()
            for spaces, block in blocks.items():
                weights = [float(amplitude.weights[space]) for space in spaces.lower()]
                diagonal = outer_sum(ground.denominator(spaces, weights).terms)
                assert_close(diagonal * computed[spaces], -ground.evaluate(block))


@pytest.mark.parametrize("is_fitted", [False, True])
@pytest.mark.parametrize("reference", ["rhf", "uhf"])
@pytest.mark.parametrize(
    ("name", "subscripts"), [("ip_adc3", "zi,ia->za"), ("ea_adc3", "za,ia->zi")]
)
def test_rows_of_the_singles(name, subscripts, reference, is_fitted):
    kernel = import_module(f"adc_generated.kernels.{reference}.{name}").KERNELS.singles
    amplitudes = derive(METHODS[name], reference).amplitudes()
    [singles] = [each for each in amplitudes if each.symbol.name == kernel.rows_of[0]]
    blocks = blocks_of([singles.residual], reference)
    ground = RandomGround(blocks.values(), reference, is_fitted)
    space = "o" if name == "ip_adc3" else "v"
    u = ground.rng.normal(size=(BATCH, SIZES[space]))
    [rows] = arrays(kernel.version(is_fitted)(ground, {space: to_kernel(u)})).values()
    assert_close(rows, np.einsum(subscripts, u, ground.evaluate(blocks["ov"])))


@pytest.mark.parametrize(("name", "reference"), [c for c in CASES if c[0].endswith("adc2")])
def test_fitted_second_order_meets_two_virtual_indices_only_in_the_doubles(name, reference):
    module = import_module(f"adc_generated.kernels.{reference}.{name}").KERNELS
    wanted = [*module.energies, module.setup, *module.sigma, module.moments]
    kernels = in_order(wanted, is_fitted=True)
    assert not any(kernel.ovvv for kernel in kernels)
    assert {k.name for k in kernels for block in k.integrals if block.count("v") > 1} == {"t2_1"}


@pytest.mark.parametrize(("name", "reference"), [case for case in CASES if "adc4" not in case[0]])
def test_no_array_has_three_virtual_indices_through_third_order(name, reference):
    module = import_module(f"adc_generated.kernels.{reference}.{name}").KERNELS
    kernels = in_order([module.setup, *module.sigma, module.moments])
    held = {term for kernel in kernels for peak in kernel.peaks for term in peak}
    assert max(term.count("v") for term in held) == 2
    assert max(map(len, held)) == 4
    highest = 5 if name.endswith("adc2") else 6
    loops = [shape.replace(",", "") for kernel in kernels for shape in kernel.products]
    loops += ["".join(set(s) - set(",->")) for kernel in kernels for s in kernel.ovvv]
    assert max(len(term.replace("z", "")) for term in loops) == highest


def printed_equations(docstring, ground, vectors):
    """The name and the value of each equation of a docstring, read as a person would."""
    text = re.sub(r"\((\w\w)\|(\w\w)\)", r"g[\1\2]", docstring.replace("\n        ", " "))
    for name, left, right in re.findall(r"(\w+)\[(\w+)\] = (.*)", text):
        value = 0
        for sign, number, term in re.findall(r"([+-]?) ?([\d/]*) ?((?:\w+\[\w+\] ?)+)", right):
            words, operands = [], []
            for tensor, word in re.findall(r"(\w+)\[(\w+)\]", term):
                spaces = "".join("ovOV"[(x.lower() < "i") + 2 * x.isupper()] for x in word)
                words.append("z" * (tensor == "y") + word)
                is_vector = tensor == "y"
                operands.append(
                    from_kernel(vectors[spaces]) if is_vector else ground.array(tensor, spaces)
                )
            subscripts = ",".join(words) + "->" + "z" * ("y[" in term) + left
            value += float(Fraction(sign + (number or "1"))) * opt_einsum.contract(
                subscripts, *operands
            )
        yield name, value


@pytest.mark.parametrize(
    ("name", "reference"), [("ip_adc3", "rhf"), ("ea_adc3", "rhf"), ("ip_adc3", "uhf")]
)
def test_docstrings_state_what_is_computed_and_stored(name, reference):
    derivation = derive(METHODS[name], reference)
    kernels = import_module(f"adc_generated.kernels.{reference}.{name}").KERNELS
    series = [derivation.primary_block, *derivation.blocks.values(), *derivation.moments.values()]
    blocks = [block for each in series for block in blocks_of([total(each)], reference).values()]
    ground = RandomGround(blocks, reference)
    stored, y = kernels.setup(ground), Inputs(ground, "x")
    [sigma] = kernels.coupling_transposed(ground, stored, y).values()
    moments = {f"moment_{spaces}": value for spaces, value in kernels.moments(ground, y).items()}
    computed = arrays({"sigma": sigma, **moments, **stored})
    docstring = kernels.coupling_transposed.function.__doc__ + kernels.moments.function.__doc__
    printed = dict(printed_equations(docstring, ground, y))
    assert printed.keys() > {"sigma", *moments}
    for label, value in printed.items():
        assert_close(computed[label], value)
