"""What the library raises and warns of."""


class InputError(ValueError):
    """The calculation cannot be done as asked; the message names the cause."""


class MemoryBudgetError(InputError):
    """No plan fits `max_memory`; the message says how much is needed."""


class AdcWarning(UserWarning):
    """The result stands, but deserves a second look."""


class ConvergenceWarning(AdcWarning):
    """Some roots or frequencies did not converge."""
