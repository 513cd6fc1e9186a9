"""States as JSON. docs/results.md describes the format; loading.py reads it."""

import json
from collections.abc import Mapping
from importlib import metadata
from typing import Any

from adc_generated.results.data import StatesData
from adc_generated.results.records import plain
from adc_generated.version import __version__

# Raise this only when a key is removed or changes its meaning, and keep reading the old ones.
FORMAT_VERSION = 1


def states_to_dict(states: StatesData) -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("pyscf", "numpy", "scipy")}
    versions = {"adc_generated": __version__, **libraries}
    return {"format_version": FORMAT_VERSION, "versions": versions, **plain(states)}


def json_text(content: Mapping[str, Any]) -> str:
    """Strict JSON with one key to a line, so that the matrices do not bury the energies."""

    def layout(value: Any, indent: str) -> str:
        if not isinstance(value, Mapping) or not value:
            return json.dumps(value, allow_nan=False)
        inner = indent + "  "
        lines = (f"{inner}{json.dumps(key)}: {layout(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    return layout(content, "") + "\n"
