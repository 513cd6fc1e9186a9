"""Converters for the values of options. Each failure says what the option takes."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence

from adc_generated.cli.readers.text import parse_number, plain, quoted, suggestion

MAX_ORBITAL_NUMBER = 99_999
_LETTERS = re.compile(r"\[[\w, ]*\]")
_MEGABYTES = {"": 1.0, "m": 1.0, "mi": 2**20 / 1e6, "g": 1e3, "gi": 2**30 / 1e6, "t": 1e6}


def one_of(names: Sequence[str]) -> Callable[[str], str]:
    """Letter case and punctuation do not count, so ADC(2)-X is adc2x."""
    spellings = {name.replace("-", ""): name for name in names}

    def convert(text: str) -> str:
        name = re.sub(r"[-_() ]", "", plain(text).lower())
        if name not in spellings:
            hint = suggestion(name, spellings)
            raise ArgumentTypeError(f"{quoted(text)} is not one of {', '.join(names)}{hint}")
        return spellings[name]

    return convert


def point_group(text: str) -> str:
    names = ("auto", "c1", "cs", "ci", "c2", "c2v", "c2h", "d2", "d2h")
    name = one_of(names)(text)
    return name if name == "auto" else name.capitalize()


def whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        value = parse_number(plain(text))
        if value is None or not value.is_integer() or not lowest <= value <= highest:
            raise ArgumentTypeError(
                f"{quoted(text)} is not a whole number from {lowest} to {highest}"
            )
        return int(value)

    return convert


def number(lowest: float, highest: float) -> Callable[[str], float]:
    def convert(text: str) -> float:
        value = parse_number(_without_thousands(text))
        if value is None or not lowest <= value <= highest:
            kind = "positive number" if lowest > 0 else "number"
            raise ArgumentTypeError(
                f"{quoted(text)} is not a {kind} from {lowest:g} to {highest:g}"
            )
        return value

    return convert


def megabytes(text: str) -> float:
    match = re.fullmatch(r"([^a-z ]+(?:e\d+)?) *([mg]i|[mgt]|)b?", _without_thousands(text).lower())
    value = parse_number(match[1]) if match else None
    if match is None or value is None or not 0 < value < 1e12 or match[0] == f"{match[1]}b":
        raise ArgumentTypeError(f"{quoted(text)} is not an amount of memory, such as 4000 or 4GB")
    return value * _MEGABYTES[match[2]]


def _without_thousands(text: str) -> str:
    text = plain(text)
    if re.match(r"[+-]?[1-9]\d{0,2},\d{3}(?!\d)", text):
        raise ArgumentTypeError(f"the comma in {quoted(text)} can be read in two ways; drop it")
    return text


def orbital_list(text: str) -> list[int]:
    """Numbers and inclusive ranges, as in 0,2-4."""
    orbitals: set[int] = set()
    for item in re.split(r"[,\s]+", plain(text).strip("[], ")):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not first <= last <= MAX_ORBITAL_NUMBER:
            raise ArgumentTypeError(f"{quoted(text)} is not a list of orbitals, such as 0,2-4")
        orbitals.update(range(first, last + 1))
    return sorted(orbitals)


def count_or_list(text: str) -> int | list[int]:
    """A bare number is a count; a list of one orbital has a comma or brackets."""
    text = plain(text)
    if re.fullmatch("[0-9]{1,9}", text):
        return int(text)
    try:
        return orbital_list(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{quoted(text)} is neither a count, such as 2, nor a list of orbitals, such as 0,2-4"
        ) from None


def core_orbitals(text: str) -> int | list[int] | str:
    """The library reads the name of an edge."""
    return name if (name := plain(text).strip('"'))[:1].isalpha() else count_or_list(text)


def expanded_bases(texts: Sequence[str]) -> dict[str, list[str]]:
    """For names such as cc-pv[t,q]z, the bases by their letter. Empty if there is no such name."""
    named = [plain(text).lower() for text in texts if not os.path.isfile(text)]
    lists = {tuple(re.findall(r"\w", found)) for text in named for found in _LETTERS.findall(text)}
    if not lists:
        return {}
    letters = lists.pop()
    if lists or not 1 < len(letters) == len(set(letters) & set("dtq56")):
        raise ArgumentTypeError(
            "an extrapolation needs two or more of d, t, q, 5 and 6, the same for all atoms, "
            "as in aug-cc-pv[t,q]z"
        )
    return {x: [t if os.path.isfile(t) else _LETTERS.sub(x, t) for t in texts] for x in letters}


def frozen_orbitals(text: str) -> int | list[int] | str:
    if plain(text).lower() == "auto":
        return "auto"
    try:
        return count_or_list(text)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}, nor auto") from None
