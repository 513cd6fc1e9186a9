"""Columns of numbers in text files, as spreadsheets and instruments save them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.encodings import encoding_of
from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath

LARGEST_FILE = 200  # MB
TYPOGRAPHY = str.maketrans(
    "\u2212\u2013\xa0\u202f\u2009\u2019\u201c\u201d", '--   \'""', "\ufeff\u200b\x1a"
)
TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
COMMENT = re.compile(r"(^|\s)(#(?!N/A|[A-Z/0]+[!?])|!|//).*|^\s*%.*")  # not a cell such as #REF!
WORD = re.compile(r"(?![+-]?(nan|inf|infinity|n/?a)$)[^#]*[a-z][^#\d]*", re.IGNORECASE)
NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([ed][+-]?\d+)?", re.IGNORECASE)
# By decimal mark. Digits before it may be grouped in threes.
NUMBERS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d?\d?([{group}' ]\d\d\d)+)([{mark}]\d*)?([ed][+-]?\d+)?", re.IGNORECASE
    )
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_text(path: FilePath) -> list[str]:
    """The lines of a file, whatever its encoding."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(LARGEST_FILE * 10**6 + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE * 10**6:
        raise InputError(f"{path} is larger than the limit of {LARGEST_FILE} MB")
    text = data.decode(encoding_of(data[: 1 << 16]), errors="replace").translate(TYPOGRAPHY)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    return re.split(r"\r\n|\r|\n", text)


def split_cells(line: str) -> list[str]:
    line = COMMENT.sub("", line[:100_000]).strip(" ")
    separator = next((mark for mark in ";\t|" if mark in line.strip()), None)
    if not separator and (
        "," not in line or re.search(r"[^\s,]\s+[^\s,]", re.sub('".*?"', "x", line))
    ):
        separator, line = " ", line.strip()
    cells = next(csv.reader([line], delimiter=separator or ",", skipinitialspace=True), [])
    return [cell.strip().strip(",").lstrip("'=").strip('"') for cell in cells]


def read_table(path: FilePath, lines: list[str]) -> tuple[list[str], list[Row]]:
    """The lines above a file's one block of numbers, and the rows of that block."""
    rows = [Row(number, split_cells(line)) for number, line in enumerate(lines, 1)]
    rows = [row for row in rows if any(row.cells)]
    filled = [[cell for cell in row.cells if cell] for row in rows]
    numeric = [len(cells) > 1 and all(map(NUMBER_LIKE.fullmatch, cells)) for cells in filled]
    if not any(numeric):
        raise InputError(f"{path} has no line of two or more numbers and nothing else")
    # Text below the block is a footer, unless it begins like one more row.
    first = numeric.index(True)
    last = max(n for n, cells in enumerate(filled) if NUMBER_LIKE.fullmatch(cells[0]))
    count = len(filled[first])
    # A line of numbers and no word, just above the block, is a damaged row and not a heading.
    above = filled[first - 1] if first and len(rows[first - 1].cells) > 1 else []
    damaged = any(map(NUMBER_LIKE.fullmatch, above)) and not any(map(WORD.fullmatch, above))
    for n in range(first - damaged, last + 1):
        if not numeric[n] or len(filled[n]) != count:
            raise InputError(
                f"{path}, line {rows[n].line}: expected {count} numbers as in line "
                f"{rows[first].line}, but found {lines[rows[n].line - 1].strip()[:60]!r}; "
                "keep one table in the file, with no gaps"
            )
    block = [Row(rows[n].line, filled[n]) for n in range(first, last + 1)]
    return lines[: rows[first].line - 1], block


def to_numbers(path: FilePath, rows: list[Row], decimal: str | None = None) -> Array:
    """The decimal mark is the one that makes sense of every cell, unless it is given."""
    if decimal not in (None, *NUMBERS):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}')
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    misfits = {
        mark: next(((line, cell) for line, cell in cells if not pattern.fullmatch(cell)), None)
        for mark, pattern in NUMBERS.items()
        if decimal in (None, mark)
    }
    marks = [mark for mark, misfit in misfits.items() if not misfit]
    if not marks:
        line, cell = max(filter(None, misfits.values()))
        raise InputError(f"{path}, line {line}: {cell!r} is not a number in the style of the rest")
    # Every mark now has three digits after it. Points in every cell of a column are decimal.
    for column in zip(*(row.cells for row in rows), strict=True) if len(marks) > 1 else ():
        marked = [n for n, cell in enumerate(column) if re.search("[.,]", cell)]
        if marked and not all("." in cell for cell in column):
            raise InputError(
                f"{path}, line {rows[marked[0]].line}: {column[marked[0]]!r} could hold a decimal "
                'mark or a thousands separator; name the decimal mark, as decimal="." or ","'
            )
    plain = str.maketrans(marks[0] + "dD", ".ee", ".,' ".replace(marks[0], ""))
    values = np.array([float(cell.translate(plain)) for _, cell in cells])
    if not np.isfinite(values).all():
        raise InputError(f"{path}, line {cells[np.isinf(values).argmax()][0]}: too large a number")
    return values.reshape(len(rows), -1)
