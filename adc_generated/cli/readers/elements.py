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
BARE, GHOST = "X", "GHOST-"  # as PySCF writes them
_BARE = re.compile(r"(?i)(?:x|bq|gh|ghost)\d*")
_GHOST = re.compile(r"(?i)(?:(?:ghost|gh|x)[-_:]|ghost|@)(.+)|gh\((.+)\)|(.+)(?:-bq|:)")
_LABEL = re.compile(r"([a-z]+)(?:[-_:]?\d+[a-d]?'*|\(\d+[a-d]?\))?|(\d+)(?:[.,]0*)?")


def element_symbol(word: str) -> str | None:
    """The symbol that `word` stands for (cl, Cl2, chlorine and 17 all give Cl), or None."""
    match = _LABEL.fullmatch(word.lower())
    number = _NUMBERS.get(match[1] or match[2]) if match else None
    return ELEMENTS[number] if number else None


def centre_symbol(word: str) -> str | None:
    """An element, a ghost of one (@H, Gh(H), H-Bq, H:), or a BARE centre (X, Bq); else None."""
    if _BARE.fullmatch(word):
        return BARE
    if (ghost := _GHOST.fullmatch(word)) and (
        symbol := element_symbol(ghost[ghost.lastindex or 0])
    ):
        return GHOST + symbol
    return element_symbol(word)


def element_of(centre: str) -> str:
    return centre.removeprefix(GHOST)
