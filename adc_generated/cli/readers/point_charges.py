"""Fixed charges around the molecule."""

import re

import numpy as np
from pyscf.data.nist import BOHR

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.cli.readers.geometry import MAX_COORDINATE, MIN_DISTANCE
from adc_generated.cli.readers.text import Line, parse_number, quoted, read_lines, take_lines

MAX_MEGABYTES = 20


def read_point_charges(path: str, unit: str | None, nuclei: Array) -> Array:
    """Rows of x, y, z in angstrom and q. Programs differ on the order, so the file must say."""
    lines = take_lines(read_lines(path), MAX_MEGABYTES, "point charges")
    # A spreadsheet's #VALUE! is no comment.
    lines = [
        n for n in lines if _order(n) or _content(n) or re.match(r"#[A-Z/0]{3,}[!?]|#N/A", n.text)
    ]
    if len(lines) < 2:
        raise InputError(f"{path} must hold a header, such as 'x y z q', and then point charges")
    header, *rows = lines
    count = _content(header)
    order = "qxyz" if count.isdecimal() else _order(header)
    if order is None:
        raise header.error(
            "name the columns first, as in 'x y z q', or give the count, as in ORCA's 'q x y z'"
        )
    if count.isdecimal() and parse_number(count) != len(rows):
        raise header.error(f"the count is {quoted(count)}, but {len(rows)} charges follow")
    table = np.array([_row(line) for line in rows])[:, [order.index(name) for name in "xyzq"]]
    table[:, :3] *= BOHR if unit == "bohr" else 1.0
    for nucleus in nuclei:
        if (close := np.linalg.norm(table[:, :3] - nucleus, axis=1) < MIN_DISTANCE).any():
            raise rows[close.argmax()].error("this charge lies on a nucleus; remove it")
    return table


def _content(line: Line) -> str:
    return line.uncommented().strip(',;" \t')


def _order(line: Line) -> str | None:
    order = re.sub(r'[\s,;"#!]', "", line.text.lower()).replace("charge", "q")
    return order if sorted(order) == sorted("xyzq") else None


def _row(line: Line) -> list[float]:
    for separator in (r"[\s;]+", r"\s*,\s*"):
        words = re.split(separator, line.uncommented().strip(";,"))
        numbers = [parse_number(word.strip('"')) for word in words]
        row = [number for number in numbers if number is not None and abs(number) < MAX_COORDINATE]
        if len(row) == len(words) == 4:
            return row
    raise line.error(f"expected a charge and three coordinates, found {quoted(line.text)}")
