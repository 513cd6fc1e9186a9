"""Basis sets and ECPs in NWChem or Gaussian format, as the Basis Set Exchange writes them.

PySCF's own parsers pass what they cannot read to eval, and give an element that is missing from
a file the functions of all the others.
"""

import re
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyscf.data.elements import charge as atomic_number

from adc_generated.base.errors import InputError
from adc_generated.cli.readers.elements import element_symbol
from adc_generated.cli.readers.text import Line, parse_number, quoted, read_lines, take_lines

MAX_MEGABYTES = 20
MAX_PRIMITIVES = 200
_MOMENTA = {letter: (momentum,) for momentum, letter in enumerate("SPDFGHI")} | {"SP": (0, 1)}
_RADIAL_POWERS = 7
_LOCAL = -1  # PySCF's angular momentum for the local part of an ECP
_MIN_EXPONENT, _MAX_EXPONENT = 1e-8, 1e12


@dataclass
class BasisFile:
    """Functions and ECPs by element, in PySCF's internal form."""

    shells: dict[str, list[Any]] = field(default_factory=dict)
    ecps: dict[str, list[Any]] = field(default_factory=dict)
    cartesian: bool = False


def read_basis_file(path: str | Path) -> BasisFile:
    return parse_basis(take_lines(read_lines(path), MAX_MEGABYTES, "a basis file"), str(path))


def parse_basis(lines: list[Line], path: str) -> BasisFile:
    queue = deque(line._replace(text=text) for line in lines if (text := line.uncommented()))
    gaussian = any(line.text == "****" for line in queue)
    basis = _parse_gaussian(queue) if gaussian else _parse_nwchem(queue)
    if not basis.shells:
        raise InputError(f"{path} holds no basis functions in NWChem or Gaussian format")
    for symbol, (_, channels) in basis.ecps.items():
        if not channels:
            raise InputError(f"{path}: the ECP of {symbol} has no terms")
        channels.sort(key=lambda channel: channel[0])
    return basis


def _parse_nwchem(queue: deque[Line]) -> BasisFile:
    basis, in_ecp = BasisFile(), False
    finished: set[str] = set()
    while queue:
        line = queue.popleft()
        words = line.text.upper().split()
        symbol = element_symbol(words[0])
        if words[0] in ("BASIS", "ECP", "END"):
            in_ecp = words[0] == "ECP"
            basis.cartesian |= "CARTESIAN" in words
            finished.update(basis.shells)
        elif symbol and len(words) == 3 and words[1] == "NELEC":
            in_ecp = True
            _start_ecp(basis, symbol, words[2], line)
        elif symbol is None or len(words) != 2 or words[1] not in (*_MOMENTA, "UL"):
            raise _unexpected(line, "an element and a shell from S to I, such as 'O S'")
        elif not in_ecp:
            if symbol in finished:
                raise line.error(f"a second basis for {symbol} starts here; keep only one")
            basis.shells.setdefault(symbol, []).extend(_shells(words[1], _table(queue, line), line))
        elif symbol not in basis.ecps:
            raise _unexpected(line, f"'{symbol} nelec' and the number of core electrons")
        else:
            momentum = _LOCAL if words[1] == "UL" else _MOMENTA[words[1]][0]
            basis.ecps[symbol][1].append(_ecp_channel(momentum, _table(queue, line), line))
    return basis


def _parse_gaussian(queue: deque[Line]) -> BasisFile:
    basis, symbol = BasisFile(), None
    while queue:
        line = queue.popleft()
        words = line.text.upper().split()
        if words[0] in ("****", "SPHERICAL", "CARTESIAN"):
            basis.cartesian |= words[0] == "CARTESIAN"
            symbol = None
        elif symbol is None:
            symbol = element_symbol(words[0].lstrip("-")) if words[1:] in ([], ["0"]) else None
            if symbol is None:
                raise _unexpected(line, "an element, such as 'O 0'")
            if symbol in basis.shells and queue and queue[0].text.upper().split()[0] in _MOMENTA:
                raise line.error(f"a second basis for {symbol} starts here; keep only one")
        elif words[0] in _MOMENTA and len(words) >= 3:
            table, scale = _table(queue, line), parse_number(words[2])
            if parse_number(words[1]) != len(table) or not scale:
                raise _unexpected(line, f"a shell, its {len(table)} primitives and a scale factor")
            scaled = [[row[0] * scale * scale, *row[1:]] for row in table]
            basis.shells.setdefault(symbol, []).extend(_shells(words[0], scaled, line))
        elif len(words) == 3 and re.fullmatch("[0-6]", words[1]) and len(words[0]) > 1:
            _start_ecp(basis, symbol, words[2], line)
            for momentum in range(_LOCAL, int(words[1])):
                basis.ecps[symbol][1].append(_gaussian_ecp_channel(momentum, queue, line))
            symbol = None
        else:
            raise _unexpected(line, "a shell from S to I, such as 'S 3 1.00'")
    return basis


def _gaussian_ecp_channel(momentum: int, queue: deque[Line], start: Line) -> list[Any]:
    if len(queue) < 3:
        raise start.error("the file ends before this ECP does")
    queue.popleft()  # the channel's title
    count = queue.popleft()
    table = _table(queue, count)
    if parse_number(count.text) != len(table):
        raise _unexpected(count, f"the number of terms, {len(table)}")
    return _ecp_channel(momentum, table, count)


def _table(queue: deque[Line], heading: Line) -> list[list[float]]:
    """Take the rows of numbers that stand under `heading`."""
    rows: list[list[float]] = []
    while queue and re.match(r"[+-]?\.?\d", queue[0].text):
        line = queue.popleft()
        row = []
        for word in line.text.split():
            value = parse_number(word)
            if value is None:
                raise line.error(f"{quoted(word)} is not a finite number")
            row.append(value)
        if rows and len(row) != len(rows[0]):
            raise _unexpected(line, f"{len(rows[0])} numbers, as in the line above")
        rows.append(row)
    if not rows:
        raise heading.error("no rows of numbers follow")
    return rows


def _shells(letters: str, table: list[list[float]], heading: Line) -> list[list[Any]]:
    exponents, *contractions = zip(*table, strict=True)
    if letters not in _MOMENTA or not contractions or (letters == "SP" and len(contractions) != 2):
        raise heading.error("each row of this shell needs an exponent and its coefficients")
    if len(exponents) > MAX_PRIMITIVES:
        raise heading.error(f"this shell is past the limit of {MAX_PRIMITIVES} primitives")
    _check_exponents(exponents, heading)
    if not all(1e-20 < max(map(abs, column)) < 1e20 for column in contractions):
        raise heading.error("a contraction of this shell vanishes or is out of range")
    if letters == "SP":
        return [[p, *([row[0], row[1 + p]] for row in table)] for p in _MOMENTA[letters]]
    return [[*_MOMENTA[letters], *table]]


def _start_ecp(basis: BasisFile, symbol: str, electrons: str, line: Line) -> None:
    if symbol in basis.ecps:
        raise line.error(f"a second ECP for {symbol} starts here; keep only one")
    count = parse_number(electrons)
    if count is None or count not in range(0, atomic_number(symbol)):
        raise line.error(f"{quoted(electrons)} is not a number of core electrons for {symbol}")
    basis.ecps[symbol] = [int(count), []]


def _ecp_channel(momentum: int, table: list[list[float]], heading: Line) -> list[Any]:
    if len(table[0]) < 3 or any(row[0] not in range(_RADIAL_POWERS) for row in table):
        raise heading.error("each ECP row needs a power from 0 to 6, an exponent and a coefficient")
    terms = [row for row in table if row[2]]
    _check_exponents(tuple(row[1] for row in terms), heading)
    by_power = [[row[1:3] for row in terms if row[0] == power] for power in range(_RADIAL_POWERS)]
    return [momentum, by_power]


def _check_exponents(exponents: tuple[float, ...], heading: Line) -> None:
    if not all(_MIN_EXPONENT <= exponent <= _MAX_EXPONENT for exponent in exponents):
        raise heading.error(f"exponents must lie between {_MIN_EXPONENT:g} and {_MAX_EXPONENT:g}")


def _unexpected(line: Line, expected: str) -> InputError:
    return line.error(f"expected {expected}, found {quoted(line.text)}")
