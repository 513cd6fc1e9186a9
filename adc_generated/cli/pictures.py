"""From the flags about --plot to the keywords of a result's `plot`."""

import re
from argparse import Namespace
from typing import Any

from adc_generated.base.errors import InputError
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli.job import DEFAULT_ETA
from adc_generated.results.measurement import UNITS_IN_EV, read_measurement

# The keywords that the reader's messages name, as flags.
_AS_FLAGS = {
    r"columns=\((\d+), (\d+)\)": r"--columns \1 \2",
    r"^columns must": "--columns must",
    r"name the columns": "give --columns",
    r"name their unit, one": "give --compare-unit, one",
    r'decimal="\." or ","': "--decimal . or --decimal ,",
}


def plot_keywords(options: Namespace) -> dict[str, Any]:
    """This reads the measurement, so that a fault in it shows before any work."""
    keywords: dict[str, Any] = {"shift": (options.shift or 0.0) / EV_PER_HARTREE}
    if options.command != "spectrum":
        keywords["shape"] = options.shape or "lorentzian"
        keywords["eta"] = (options.eta or DEFAULT_ETA) / EV_PER_HARTREE
        keywords["gaussian_eta"] = options.gaussian_eta and options.gaussian_eta / EV_PER_HARTREE
    if options.compare is not None:
        unit = {name.lower(): name for name in UNITS_IN_EV}.get(options.compare_unit)
        columns = options.columns and tuple(options.columns)
        try:
            keywords["compare"] = read_measurement(
                options.compare, columns=columns, unit=unit, decimal=options.decimal
            )
        except InputError as error:
            message = str(error)
            for keyword, flag in _AS_FLAGS.items():
                message = re.sub(keyword, flag, message)
            raise InputError(message) from None
    return keywords
