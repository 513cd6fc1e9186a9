"""The docstring and the statements of a kernel, as lines of Python."""

from dataclasses import dataclass
from fractions import Fraction
from textwrap import wrap

from generator.lowering.function import Function
from generator.lowering.graph import node_of
from generator.lowering.layout import relettered
from generator.lowering.statements import Statement, Value
from generator.render.environment import fraction, scaling
from generator.render.formulas import definition_lines, equation_lines
from generator.render.names import array_names

_WIDTH = 96  # of a function's body
_INDENT = "    "


@dataclass
class Printer:
    function: Function
    names: dict[str, str]

    def docstring(self) -> list[str]:
        function = self.function
        lines = [*wrap(function.summary, _WIDTH - 3), ""]
        for equation in function.equations:
            lines += equation_lines(function.stem, equation, len(function.equations) > 1)
        stored = [step.target for step in function.steps if step.operation == "stored"]
        defined = [line for label in stored for line in self._definition(label)]
        return lines + (["", "Stored:", *defined] if defined else [])

    def body(self) -> list[str]:
        lines: list[str] = []
        ends = {statement.value.step.loop: statement for statement in self.function.statements}
        loop = None
        for statement in self.function.statements:
            if not loop and (loop := statement.value.step.loop):
                lines += ["", f'with loop_over_slices("{loop.space}") as loop:']
            indent = _INDENT * bool(loop)
            lines += [indent + line for line in self._commented(statement, _WIDTH - len(indent))]
            if loop and statement is ends[loop]:
                loop, indent, lines = None, "", [*lines, ""]
            if statement.frees:
                lines.append(f"{indent}del {', '.join(self.names[n] for n in statement.frees)}")
        results = (
            f'"{self.names.get(key, key)}": {self.names[label]}'
            for key, label in self.function.returns.items()
        )
        return [*lines, "return {" + ", ".join(results) + "}"]

    def _commented(self, statement: Statement, width: int) -> list[str]:
        line = self._statement(statement.value, self.names[statement.target])
        cost = "".join(f"  # {scaling(s.loops or '')}" for s in statement.value.contractions())
        lines = [line if len(line) <= width < len(line + cost) else line + cost]
        content = self.function.contents[statement.target]
        if statement.value.step.is_in_place or content.role or self._is_plain(statement):
            return lines
        comment = [f"# {line}" for line in self._definition(statement.target, width - 2)]
        return ["", *comment, *lines] if comment else lines

    def _is_plain(self, statement: Statement) -> bool:
        """Whether it only adds up or reorders arrays, and so is its own definition."""
        writes = [other for other in self.function.statements if other.target == statement.target]
        return len(writes) == 1 and not statement.value.contractions()

    def _definition(self, label: str, width: int = _WIDTH - 2) -> list[str]:
        content = self.function.contents[label]
        is_leaf = node_of(content.parts[0][1]).source
        return [] if is_leaf else definition_lines(self.names[label], content, width)

    def _statement(self, value: Value, target: str) -> str:
        step = value.step
        if step.operation == "add":
            term = self._term(abs(step.coefficient), step.subscripts, value.operands[0])
            return f"{target} {'+' if step.coefficient > 0 else '-'}= {term}"
        if step.operation == "scale":
            return f"{target} *= {fraction(step.coefficient)}"
        if step.operation == "divide":
            weights = ", ".join(map(fraction, step.details["weights"]))
            return f'{target} /= ground.denominator("{step.details["block"]}", ({weights}))'
        return f"{target} = {self._value(value)}"

    def _value(self, value: Value | str) -> str:
        if isinstance(value, str):
            return self.names[value]
        step, details = value.step, value.step.details
        match step.operation:
            case "input":
                return f'{details["tensor"][0]}["{details["block"]}"]'
            case "stored":
                return f'stored["{self.names[step.target]}"]'
            case "fetch":
                return f'ground.tensor("{details["tensor"]}", "{details["block"]}")'
            case "contract":
                return self._product(value)
            case "copy":
                return self._sum(value)
        operand = self._value(value.operands[0])
        if step.operation in ("ovvv", "factor"):
            arguments = f'"{details["block"]}", "{step.subscripts}", {operand}'
            return f"ground.contract_{step.operation}({arguments})"
        if step.operation == "coulomb":
            return f'ground.coulomb("{details["target"]}", "{details["source"]}", {operand})'
        flags = "".join(f", {n}=True" for n in ("antisymmetric", "pair_symmetric") if details[n])
        return f'ground.ladder("{details["spaces"]}", {operand}{flags})'

    def _product(self, value: Value, then: str = "") -> str:
        """Transpositions of the operands, and `then` of the result, go into the subscripts."""
        *words, result = value.step.subscripts.replace("->", ",").split(",")
        operands = list(value.operands)
        for n, operand in enumerate(operands):
            if isinstance(operand, Value) and operand.step.operation == "copy":
                source, target = operand.step.subscripts.split("->")
                words[n], operands[n] = _moved(words[n], target, source), operand.operands[0]
        result = _moved(result, *then.split("->")) if then else result
        call = "loop.einsum" if value.step.loop else "einsum"
        return f'{call}("{relettered(words, result)}", {", ".join(map(self._value, operands))})'

    def _term(self, coefficient: Fraction, subscripts: str, operand: Value | str) -> str:
        if isinstance(operand, Value) and operand.step.operation == "contract":
            text = self._product(operand, subscripts)
        elif len(set(subscripts.split("->"))) == 1:
            text = self._value(operand)
        else:
            text = f'einsum("{subscripts}", {self._value(operand)})'
        if abs(coefficient) == 1:
            return text if coefficient > 0 else f"-{text}"
        return f"{fraction(coefficient)} * {text}"

    def _sum(self, value: Value) -> str:
        pairs = zip(value.steps, value.operands, strict=True)
        terms = [self._term(step.coefficient, step.subscripts, x) for step, x in pairs]
        if len(terms) == 1:
            return f"{terms[0]}.copy()" if value.step.coefficient == 1 else f"({terms[0]}).copy()"
        return " + ".join(sorted(terms, key=lambda term: term[0] == "-")).replace("+ -", "- ")


def _moved(word: str, source: str, target: str) -> str:
    return "".join(word[source.index(letter)] for letter in target)


def printers(functions: list[Function], restricted: bool) -> list[Printer]:
    """What a module's first kernel stores keeps its name in the others."""
    made = []
    for versions in (functions, [function.fitted for function in functions if function.fitted]):
        names = [array_names(function, restricted) for function in versions]
        made += [Printer(f, names[0] | own) for f, own in zip(versions, names, strict=True)]
    return made
