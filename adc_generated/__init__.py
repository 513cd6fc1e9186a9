"""Ionization and electron-attachment spectra from generated ADC equations.

Each method is a module, such as `adc_generated.ea_adc3`, with `run`, `spectrum` and `matrix`.
`adc_generated.pyscf_adc` runs scripts that were written for PySCF's ADC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adc_generated.base.errors import (
    AdcWarning,
    ConvergenceWarning,
    InputError,
    MemoryBudgetError,
)
from adc_generated.version import __version__

if TYPE_CHECKING:
    from adc_generated.matrix.ground_state import release_memory
    from adc_generated.results.loading import load
    from adc_generated.results.measurement import read_measurement
    from adc_generated.results.spectrum import Spectrum
    from adc_generated.results.states import States
    from adc_generated.spectroscopy.extrapolation import extrapolate
    from adc_generated.spectroscopy.frames import ensemble
    from adc_generated.spectroscopy.vibrations import wigner

__all__ = [
    "AdcWarning",
    "ConvergenceWarning",
    "InputError",
    "MemoryBudgetError",
    "Spectrum",
    "States",
    "__version__",
    "ensemble",
    "extrapolate",
    "load",
    "read_measurement",
    "release_memory",
    "wigner",
]

# Imported on first use, so that the command can start, and set its threads, before NumPy loads.
_MODULE_OF = {
    "Spectrum": "results.spectrum",
    "States": "results.states",
    "ensemble": "spectroscopy.frames",
    "extrapolate": "spectroscopy.extrapolation",
    "load": "results.loading",
    "read_measurement": "results.measurement",
    "release_memory": "matrix.ground_state",
    "wigner": "spectroscopy.vibrations",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
