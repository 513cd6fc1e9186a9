"""The options that all entry functions share, and checks of plain numbers."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from adc_generated.base.errors import InputError


@dataclass(frozen=True)
class Options:
    frozen: Any = None
    auxbasis: Any = None
    max_memory: float | None = None
    core: Any = None
    double_core_holes: bool = True


def positive_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}.")
    return float(value)
