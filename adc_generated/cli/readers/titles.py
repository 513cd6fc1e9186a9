"""What free text says of charge and spin. It is never obeyed, nor contradicted in silence."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from adc_generated.base.errors import warn
from adc_generated.cli.readers.text import Line, quoted

CHARGE_AND_MULTIPLICITY = re.compile(r"([+-]?\d)[\s,;]+([1-9])[\s,;]*", re.ASCII)
_NUMBER = r"""[\s"'(\[]*(?P<number>[+-]?\d{1,3}(?:\.\d*|/2)?)(?P<sign>[+-](?!\w))?(?![\d.]*\d)"""
# Each key, what it sets, and every reading (a, b) of its number n as a n + b.
_KEYS = {
    r"(?:total|tot|net|formal|mol)?(?:charge|chrg|chg)|q(?=\s*=)": ("charge", [(1, 0)]),
    r"(?:spin)?mult(?:i|ip|iplicity)?|2s\s*\+\s*1": ("multiplicity", [(1, 0)]),
    r"uhf(?=\s*[=:])|n?unpaired(?:[_ ]electrons)?|ms2|2s(?=\s*=)": ("multiplicity", [(1, 1)]),
    r"(?:total)?spin(?:[_ ]?state)?": ("multiplicity", [(1, 0), (1, 1), (2, 1)]),
    r"s(?=\s*=\s*\d(?:/2|\.[05])?(?![\d.]))": ("multiplicity", [(2, 1)]),
}
_TERMS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet")
_WORDS = {
    **{term: ("multiplicity", count) for count, term in enumerate(_TERMS, 1)},
    **{"anion": ("charge", -1), "dianion": ("charge", -2)},
    **{"cation": ("charge", 1), "dication": ("charge", 2)},
}


class Statement(NamedTuple):
    line: Line
    name: str  # "charge" or "multiplicity"
    readings: tuple[float, ...]
    word: str = ""  # such as "anion", which may as well speak of the final state


def statements(titles: Iterable[Line]) -> Iterator[Statement]:
    for line in titles:
        if pair := CHARGE_AND_MULTIPLICITY.fullmatch(line.text):
            yield Statement(line, "charge", (int(pair[1]),))
            yield Statement(line, "multiplicity", (int(pair[2]),))
        text = line.text.lower()
        for key, (name, readings) in _KEYS.items():
            for match in re.finditer(rf"(?<![a-z0-9])(?:{key})[\s\"']*[=:]?{_NUMBER}", text):
                top, _, bottom = match["number"].partition("/")
                number = float(top) / int(bottom or 1) * (-1 if match["sign"] == "-" else 1)
                yield Statement(line, name, tuple(a * number + b for a, b in readings))
        for word in re.findall("[a-z]+", text):
            if word in _WORDS:
                yield Statement(line, _WORDS[word][0], _WORDS[word][1:], word)


def check_default(stated: Iterable[Statement], name: str, default: int) -> None:
    """For a charge or multiplicity that the user has left to its default."""
    for line, _, readings, word in (statement for statement in stated if statement.name == name):
        fitting = [n for n in readings if name == "charge" or (n > 0 and (n - default) % 2 == 0)]
        if not (others := [f"{n:g}" for n in sorted({*(fitting or readings)} - {default})]):
            continue
        choices = " or ".join(f"--{name} {number}" for number in [*others, default])
        if word or default in fitting:
            doubt = f"says {quoted(word)}" if word else f"may also mean {name} {others[0]}"
            warn(line.locate(f"using {name} {default}, but the title {doubt}; give {choices}"))
        else:
            raise line.error(
                f"the title seems to give {name} {' or '.join(others)}, but the default is "
                f"{default}; choose with {choices}"
            )
