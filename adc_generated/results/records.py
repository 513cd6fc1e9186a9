"""Dataclasses to JSON content and back, following their annotations. No text is evaluated."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, IntArray

NUMBERS = (int, float, type(None))
ARRAYS: dict[Any, type] = {float: float, Array: float, IntArray: int, BoolArray: bool}


@dataclass(frozen=True)
class Saved:
    """How a field is stored. One with a default may be absent from a file."""

    axes: str = ""  # a size for each level of nesting; sizes of the same name must agree
    unit: str = ""  # ends the key
    key: str = ""  # if not the field's name
    write: Callable[[Any], Any] = lambda value: value
    read: Callable[[Any, dict[str, int]], Any] | None = None


def plain(value: Any) -> Any:
    """Built-in types only, with None for the numbers that strict JSON does not have."""
    if is_dataclass(value):
        described = ((field.name, *_describe(field)) for field in fields(value))
        value = {key: saved.write(getattr(value, name)) for name, key, _, saved in described}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_record(record: Any, content: Any, key: str, sizes: dict[str, int]) -> Any:
    """An instance of the dataclass `record`; ValueError names the key that is wrong."""
    require(isinstance(content, dict), key)
    values = {}
    for field in fields(record):
        name, hint, saved = _describe(field)
        if name in content and saved.read:
            values[field.name] = saved.read(content[name], sizes)
        elif name in content:
            path = f"{key}.{name}".lstrip(".")
            values[field.name] = _read(hint, content[name], path, saved.axes.split(), sizes)
        elif field.default is MISSING:
            raise ValueError(f"{name} is missing")
    return record(**values)


def require(condition: object, key: str) -> None:
    if not condition:
        raise ValueError(f"{key} has the wrong type, size or value")


def holds_only(value: Any, types: tuple[type, ...] = NUMBERS) -> bool:
    if isinstance(value, list):
        return all(holds_only(item, types) for item in value)
    return type(value) in types


def _describe(field: Field[Any]) -> tuple[str, Any, Saved]:
    annotated = get_origin(field.type) is Annotated
    hint, saved = get_args(field.type) if annotated else (field.type, Saved())
    return saved.key or f"{field.name}_{saved.unit}".rstrip("_"), hint, saved


def _read(hint: Any, value: Any, key: str, axes: list[str], sizes: dict[str, int]) -> Any:
    def require_shape(*shape: int) -> None:
        for axis, size in zip(axes, shape, strict=False):
            wanted = int(axis) if axis.isdigit() else sizes.setdefault(axis, size)
            require(axis == "any" or size == wanted, key)

    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin in (Union, UnionType):
        return None if value is None else _read(arguments[0], value, key, axes, sizes)
    if is_dataclass(hint):
        return read_record(hint, value, key, sizes)
    if origin is tuple:
        require(isinstance(value, list), key)
        require_shape(len(value))
        return tuple(_read(arguments[0], item, key, axes[1:], sizes) for item in value)
    if hint in ARRAYS:
        dtype = ARRAYS[hint]
        require(holds_only(value, NUMBERS if dtype is float else (dtype,)), key)
        try:
            array: Any = np.array(value, dtype)  # null becomes NaN
        except (ValueError, OverflowError):
            raise ValueError(f"{key} is not an array of numbers") from None
        require(array.ndim == len(axes), key)
        require_shape(*array.shape)
        return array if axes else float(array)
    require(type(value) is origin, key)
    return value
