"""A PySCF chkfile, from its numbers alone: PySCF's own loader passes the file's text to eval."""

import json
import re
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from pyscf import gto

from adc_generated.base.errors import InputError
from adc_generated.cli.readers.elements import centre_symbol


@dataclass(frozen=True)
class StoredScf:
    mol: Any
    basis_name: str | None  # by which a fitting set is chosen
    solution: dict[str, Any]


def read_chkfile(path: str) -> StoredScf:
    try:
        with h5py.File(path, "r") as file:
            record = json.loads(file["mol"][()])
            names = ("mo_coeff", "mo_occ", "mo_energy", "e_tot")
            solution = {name: file["scf"][name][()] for name in names}
        if "a" in record or any(np.iscomplexobj(value) for value in solution.values()):
            raise ValueError("it is periodic or complex")
        mol = _molecule(record)
        solution = {name: np.asarray(value, float)[()] for name, value in solution.items()}
        *spins, functions, orbitals = solution["mo_coeff"].shape
        shapes = {solution[name].shape for name in ("mo_occ", "mo_energy")}
        if spins not in ([], [2]) or functions != mol.nao or shapes != {(*spins, orbitals)}:
            raise ValueError("its orbitals do not fit its basis")
        solution["e_tot"] = float(solution["e_tot"])
        name = re.fullmatch(r"'([\w+*(), -]+)'", str(record.get("basis")))
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path} is no PySCF chkfile of a molecule's RHF, UHF or ROHF solution: {error}"
        ) from None
    return StoredScf(mol, name[1] if name else None, solution)


def _molecule(record: dict[str, Any]) -> Any:
    # PySCF takes text in place of any of these numbers as something to load or evaluate.
    tables = {
        name: {_label(label): _numbers(rows) for label, rows in record.get(f"_{name}", {}).items()}
        for name in ("basis", "ecp", "pseudo")
    }
    return gto.Mole(
        atom=[(_label(label), _numbers(position)) for label, position in record["_atom"]],
        unit="bohr",
        charge=int(record.get("charge", 0)),
        spin=int(record.get("spin", 0)),
        cart=bool(record.get("cart")),
        verbose=0,
        **tables,
    ).build(dump_input=False, parse_arg=False)


def _label(text: str) -> str:
    if not re.fullmatch(r"[\w@:-]{1,20}", text) or not centre_symbol(re.sub(r"[\d@]", "", text)):
        raise ValueError(f"{text[:20]!r} is no atom")
    return text


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if not isinstance(value, int | float) or not np.isfinite(value):
        raise ValueError("it has text in place of a number")
    return value
