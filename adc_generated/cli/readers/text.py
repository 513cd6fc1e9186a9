"""Lines and numbers from text as people save it. Nothing here evaluates its input."""

import difflib
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from adc_generated.base.encodings import encoding_of
from adc_generated.base.errors import InputError

MAX_LINE_LENGTH = 100_000

_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212"
_QUOTES = "\u201c\u201d\u201e"
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060"
_PLAIN = str.maketrans(_DASHES + _QUOTES, "-" * len(_DASHES) + '"' * len(_QUOTES), _INVISIBLE)
_DOS_END_OF_FILE = "\x1a"
_NUMBER = re.compile(
    r"""(?P<mantissa> [+-]? (?: \d+ (?: \.\d* | ,\d+ )? | \.\d+ ) )
        (?: (?: [edq] | \*\^ ) (?P<exponent> [+-]?\d+ ) )?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


class Line(NamedTuple):
    """A line that is not blank, and where it came from."""

    source: str
    number: int
    text: str
    raw: str = ""  # with its indent, for formats of fixed columns

    def locate(self, message: str) -> str:
        return f"{self.source}, line {self.number}: {message}"

    def error(self, message: str) -> InputError:
        return InputError(self.locate(message))

    def uncommented(self) -> str:
        return re.split("[#!]", self.text, maxsplit=1)[0].strip()


def read_lines(path: str | Path) -> Iterator[Line]:
    """Stream the lines that are not blank, whatever the encoding and the line ends."""
    source = str(path)
    try:
        with io.BufferedReader(io.FileIO(source), 1 << 16) as raw:
            encoding = encoding_of(raw.peek())
            stream = io.TextIOWrapper(raw, encoding, errors="replace")
            for number, text in enumerate(iter(lambda: stream.readline(MAX_LINE_LENGTH), ""), 1):
                if "\0" in text:
                    raise InputError(f"{source} is not a text file; save it as plain text")
                whole = _normalised(text).rstrip("\n" + _DOS_END_OF_FILE)
                line = Line(source, number, whole.strip(), whole)
                if len(text) == MAX_LINE_LENGTH:
                    raise line.error(f"longer than the limit of {MAX_LINE_LENGTH:,} characters")
                if line.text:
                    yield line
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None


def plain(text: str) -> str:
    """Undo what word processors do: typographic dashes, quotes, digits and spaces."""
    return _normalised(text).strip()


def _normalised(text: str) -> str:
    if not text.isascii():
        # A superscript is an exponent, which must not turn into one more digit.
        text = "".join(
            c if unicodedata.decomposition(c).startswith("<super>") else _compatible(c)
            for c in text
        )
    return text


def _compatible(character: str) -> str:
    return unicodedata.normalize("NFKC", character).translate(_PLAIN)


def take_lines(lines: Iterable[Line], limit: int, what: str) -> list[Line]:
    """All the lines, unless they hold more than `limit` megabytes."""
    taken, size = [], 0
    for line in lines:
        size += len(line.text) + 1
        if size > limit * 1e6:
            raise InputError(f"{line.source} is larger than the limit of {limit} MB for {what}")
        taken.append(line)
    return taken


def parse_number(word: str) -> float | None:
    """A finite number, which may have a decimal comma or a Fortran exponent; else None."""
    match = _NUMBER.fullmatch(word)
    if match is None:
        return None
    value = float(f"{match['mantissa'].replace(',', '.')}e{match['exponent'] or 0}")
    return value if math.isfinite(value) else None


def quoted(text: str) -> str:
    """Input as it may be shown in a message: short, with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(word: str, spellings: Mapping[str, str], count: int = 1) -> str:
    """A question that offers the spellings of the keys nearest to `word`, if any is near."""
    # difflib ranks two swapped letters below a longer name that holds both in order.
    swapped = [key for key in spellings if sorted(key) == sorted(word)]
    nearest = difflib.get_close_matches(word, swapped, count, cutoff=0.7)
    nearest = nearest or difflib.get_close_matches(word, spellings, count, cutoff=0.7)
    offered = dict.fromkeys(spellings[key] for key in nearest)
    return f"; did you mean {' or '.join(offered)}?" if offered else ""
