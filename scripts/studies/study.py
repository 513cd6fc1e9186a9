"""What a study is made of."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from matplotlib.figure import Figure

from .systems import System

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))

Record = dict[str, Any]  # the outcome of one task; it always has "converged"
Results = dict[str, dict[str, Record]]  # by row, then by task


@dataclass(frozen=True)
class Task:
    method: str
    compute: Callable[[Any], Record]  # from a mean field


@dataclass(frozen=True)
class Row:
    """Tasks that share one mean field, and with it the correlated ground state."""

    system: System
    tasks: dict[str, Task]
    by_default: bool = True


@dataclass(frozen=True)
class Study:
    name: str
    rows: dict[str, Row]
    tables: Callable[[Results], tuple[str, Any]]  # Markdown, and the Tally of its cells
    draw: Callable[[Results], Figure]


def entry_module(kind: str, method: str) -> ModuleType:
    return import_module(f"adc_generated.{kind}_{method}")
