"""Elements by symbol, name, atomic number or label."""

import re

from pyscf.data.elements import ATOMIC_NAMES, ELEMENTS

_NUMBERS = {
    **{name.lower(): z for z, name in enumerate(ATOMIC_NAMES) if z},
    **{symbol.lower(): z for z, symbol in enumerate(ELEMENTS) if z},
    **{str(z): z for z in range(1, len(ELEMENTS))},
    "d": 1,
    "t": 1,
    "aluminium": 13,
    "sulphur": 16,
    "caesium": 55,
}
_LABEL = re.compile(r"([a-z]+)(?:[-_:]?\d+[a-d]?'*|\(\d+[a-d]?\))?|(\d+)(?:[.,]0*)?")


def element_symbol(word: str) -> str | None:
    """The symbol that `word` stands for (cl, Cl2, chlorine and 17 all give Cl), or None."""
    match = _LABEL.fullmatch(word.lower())
    number = _NUMBERS.get(match[1] or match[2]) if match else None
    return ELEMENTS[number] if number else None
