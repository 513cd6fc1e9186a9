"""What the command raises beyond the library's errors."""


class ScfNotConvergedError(RuntimeError):
    """Every attempt at the SCF failed."""
