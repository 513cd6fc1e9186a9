"""Libraries that only some inputs need."""

from importlib import import_module
from types import ModuleType

from adc_generated.base.errors import InputError


def import_extra(module: str, extra: str, problem: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{problem}: pip install 'adc-generated[{extra}]'") from None
