"""What the library raises and warns of."""

import warnings
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack


class InputError(ValueError):
    """The calculation cannot be done as asked; the message names the cause."""


class MemoryBudgetError(InputError):
    """No plan fits `max_memory`; the message says how much is needed."""


class AdcWarning(UserWarning):
    """The result stands, but deserves a second look."""


class ConvergenceWarning(AdcWarning):
    """Some roots or frequencies did not converge."""


def warn(message: str, category: type[AdcWarning] = AdcWarning) -> None:
    """A warning that points to the user's call, from however deep in the package."""
    ours = ("adc_generated.", "contextlib")
    names = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    depth = sum(1 for _ in takewhile(lambda name: name.startswith(ours), names))
    warnings.warn(message, category, stacklevel=depth + 1)
