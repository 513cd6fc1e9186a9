"""FCIDUMP files: a Hamiltonian in real, orthonormal orbitals that both spins share."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from pyscf import lib

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.cli.readers.text import Line, parse_number, quoted
from adc_generated.integrals.pairs import pair_address

MAX_ORBITALS = 400
_MAX_HEADER_LINES = 2 * MAX_ORBITALS
_MAX_INTEGRAL = 1e12
_LINES_AT_ONCE = 50_000
# Nearly dependent basis functions leave noise between integrals that should be equal.
_HARMLESS_NOISE, _MOST_NOISE = 1e-5, 1e-3


@dataclass(frozen=True)
class Hamiltonian:
    electrons: int
    unpaired: int
    constant: float
    one_electron: Array
    two_electron: Array  # (ij|kl), packed with eightfold symmetry


def starts_fcidump(line: Line) -> bool:
    return line.text[:4].upper() in ("&FCI", "$FCI")


def parse_fcidump(lines: Iterator[Line], max_memory: float) -> Hamiltonian:
    """Read a file whose first line `starts_fcidump`, in at most about `max_memory` MB."""
    start, header = _header(lines)
    if any(header.get(key, "0").strip(".")[:1] not in "0F" for key in ("UHF", "IUHF", "TREL")):
        raise start.error("unrestricted and relativistic integrals are not supported")
    orbitals, electrons = _integer(header, "NORB", start), _integer(header, "NELEC", start)
    unpaired = abs(_integer(header, "MS2", start)) if "MS2" in header else electrons % 2
    if not 1 <= orbitals <= MAX_ORBITALS:
        raise start.error(f"NORB is {orbitals}, but must be from 1 to the limit of {MAX_ORBITALS}")
    if (electrons + unpaired) % 2 or not unpaired <= electrons <= 2 * orbitals - unpaired:
        raise start.error(f"NELEC={electrons}, MS2={unpaired} and NORB={orbitals} do not agree")
    pairs = orbitals * (orbitals + 1) // 2
    quartets = pairs * (pairs + 1) // 2
    if 9e-6 * quartets > max_memory:
        raise start.error(f"these integrals need {9e-6 * quartets:.0f} MB; raise --max-memory")

    # NaN marks what the file has not given yet.
    constant, one, two = (np.full(size, np.nan) for size in (1, pairs, quartets))
    noise, last = 0.0, start
    while chunk := list(islice(lines, _LINES_AT_ONCE)):
        noise, last = max(noise, _store(chunk, orbitals, constant, one, two)), chunk[-1]
    _check_whole(last, orbitals, constant, one, two)
    if noise > _HARMLESS_NOISE:
        warn(f"{start.source}: integrals that should be equal differ by up to {noise:.0e} hartree")
    for integrals in (constant, one, two):
        integrals[np.isnan(integrals)] = 0.0
    return Hamiltonian(electrons, unpaired, float(constant[0]), lib.unpack_tril(one), two)


def _check_whole(last: Line, orbitals: int, constant: Array, one: Array, two: Array) -> None:
    """Programs write the constant last, and a molecule has every h_pp and (pp|pp)."""
    if np.isnan(one).all():
        raise InputError(f"{last.source} has no one-electron integrals; it looks cut short")
    if last.text.split()[1:] == ["0"] * 4:
        return
    own = pair_address(np.arange(orbitals), np.arange(orbitals))
    mixed = pair_address(*np.tril_indices(orbitals, -1))
    is_molecule = not np.isnan(two[pair_address(mixed, mixed)]).all()
    advice = "if it is whole, end it with the constant term, as in '0.0 0 0 0 0'"
    if is_molecule and np.isnan([one[own], two[pair_address(own, own)]]).any():
        raise last.error(f"the file looks cut short, as some orbitals lack integrals; {advice}")
    if np.isnan(constant[0]):
        warn(last.locate(f"the file may be cut short; {advice}"))


def _header(lines: Iterator[Line]) -> tuple[Line, dict[str, str]]:
    taken = []
    for line in islice(lines, _MAX_HEADER_LINES):
        taken.append(line)
        if re.search(r"(?i)[&$]END|/|^[&$]$", line.text):
            text = " ".join(line.text for line in taken).upper()
            return taken[0], dict(re.findall(r"\b(\w+)\s*=\s*([^\s,/&$]*)", text))
    raise taken[0].error("this header is not closed by &END or /")


def _integer(header: dict[str, str], key: str, start: Line) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", header.get(key, "")):
        raise start.error(f"the header must give {key} as a whole number")
    return int(header[key])


def _store(chunk: list[Line], orbitals: int, constant: Array, one: Array, two: Array) -> float:
    """Returns the most by which two lines for one integral differ."""
    table = _table(chunk)
    values, labels = table[:, 0], table[:, 1:]
    _refuse(chunk, ~(np.abs(values) < _MAX_INTEGRAL), "the value is out of range")
    known = np.isin(labels, np.arange(orbitals + 1)).all(axis=1)
    _refuse(chunk, ~known, f"orbital numbers must be whole and from 0 to NORB={orbitals}")
    given = np.count_nonzero(labels, axis=1)
    in_order = ((labels > 0) == (np.arange(4) < given[:, None])).all(axis=1)
    _refuse(chunk, ~in_order | (given == 3), "these orbital numbers name no integral")

    p, q, r, s = labels.astype(np.int64).T - 1
    left = pair_address(p, q)
    # A row with one orbital number is an orbital energy, which the SCF finds again.
    destinations = {
        0: (constant, 0 * p),
        2: (one, left),
        4: (two, pair_address(left, pair_address(r, s))),
    }
    clash = np.zeros(len(chunk))
    for count, (integrals, addresses) in destinations.items():
        rows = given == count
        address, value = addresses[rows], values[rows]
        earlier = integrals[address]
        integrals[address] = value
        clash[rows] = np.fmax(np.abs(earlier - value), np.abs(integrals[address] - value))
    _refuse(
        chunk,
        clash > _MOST_NOISE,
        "another line gives this integral, or its equal by symmetry, a different value; "
        "the orbitals must be real and the same for both spins",
    )
    return float(clash.max())


def _table(chunk: list[Line]) -> Array:
    try:
        table = np.loadtxt([line.text for line in chunk], comments=None, ndmin=2)
    except ValueError:
        table = np.empty((0, 0))
    if table.shape == (len(chunk), 5):
        return table
    # The slow way knows Fortran exponents, and can name the line at fault.
    return np.array([_row(line) for line in chunk])


def _row(line: Line) -> list[float | None]:
    row = [parse_number(word) for word in line.text.split()]
    if len(row) != 5 or None in row:
        hint = "; is the file cut short?" if len(row) < 5 else ""
        raise line.error(
            f"expected a real value and four orbitals, found {quoted(line.text)}{hint}"
        )
    return row


def _refuse(chunk: list[Line], faulty: np.ndarray | np.bool_, message: str) -> None:
    if faulty.any():
        raise chunk[faulty.argmax()].error(message)
