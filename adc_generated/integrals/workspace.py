"""What an integral operation may use besides its operand and its result."""

from typing import NamedTuple


class Workspace(NamedTuple):
    numbers: int
    workers: int  # how many threads may each hold a slab or a panel in passing
