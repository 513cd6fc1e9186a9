"""Saved results, read back. Nothing in a file is trusted, and no text in it is evaluated."""

import json
from pathlib import Path
from typing import Any

from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath
from adc_generated.base.methods import METHOD_TITLES
from adc_generated.results.records import read_record, require
from adc_generated.results.saving import FORMAT_VERSION
from adc_generated.results.states import States


def load(path: FilePath) -> States | tuple[States, States]:
    """The States in a saved JSON file; for a file from `adc gap`, the pair (ip, ea)."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a JSON file: {error}") from None
    if not isinstance(content, dict) or type(content.get("format_version")) is not int:
        raise InputError(f"{path} is not a result of adc_generated: it has no format_version")
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {content['format_version']}, but this release reads up "
            f"to {FORMAT_VERSION}; upgrade to a newer adc-generated"
        )
    if content.get("kind") in ("ensemble", "extrapolation"):
        raise InputError(f"{path} is the summary of an {content['kind']}; read it with json.load")
    try:
        require(content["format_version"] > 0, "format_version")
        if content.get("kind") != "gap":
            return read_states(content)
        return read_states(content["ip"], ("ip",)), read_states(content["ea"], ("ea",))
    except (KeyError, ValueError, RecursionError) as error:
        cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged or not a result of adc_generated: {cause}") from None


def read_states(content: Any, kinds: tuple[str, ...] = ("ip", "ea")) -> States:
    """The annotations check each field alone; here are the rules that join them."""
    states = read_record(States, content, "", {})
    require(states.kind in kinds, "kind")
    require(states.method in METHOD_TITLES, "method")
    require(states.reference in ("rhf", "uhf", "rohf"), "reference")
    spins = (None,) if states.reference == "rhf" else ("alpha", "beta")
    require(set(states.spins) <= set(spins), "spins")
    counts = list(map(len, states.orbital_numbers))
    require(len(counts) == len(spins), "orbital_numbers")
    for key in ("orbital_names", "orbital_labels"):
        names = getattr(states, key)
        require(names is None or list(map(len, names)) == counts, key)
    for spin, amplitudes in zip(states.spins, states.spectroscopic_amplitudes, strict=True):
        require(len(amplitudes) == counts[spins.index(spin)], "spectroscopic_amplitudes")
    if states.spin_orbit:
        require([states.spin_orbit.orbital_intensities.shape[1]] == counts, "spin_orbit")
    return states
