"""The Jinja environment and its filters."""

from fractions import Fraction
from functools import cache
from itertools import groupby
from pathlib import Path

import jinja2

from generator.lowering.function import monomial

ROOT = Path(__file__).resolve().parents[2]


def fraction(value: Fraction) -> str:
    return str(value).replace("/", " / ")


def scaling(spaces: str) -> str:
    """Such as o^2 v^4."""
    powers = [(space, len(list(run))) for space, run in groupby(monomial(spaces))]
    return " ".join(space if n == 1 else f"{space}^{n}" for space, n in powers) or "1"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(fraction=fraction, scaling=scaling)
    return environment


def fill(template: str, **fields: object) -> str:
    return _environment().get_template(f"{template}.jinja").render(fields)
