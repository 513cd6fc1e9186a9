"""What the results that combine several calculations have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.files import FilePath, write_text
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.records import plain
from adc_generated.results.saving import FORMAT_VERSION, json_text
from adc_generated.results.states import States
from adc_generated.results.tables import Column, Table, by_symmetry, in_ascii, write_columns


class Summary(ABC):
    """A table with one row for each line, which are named after the roots of `reference`."""

    reference: States
    energies: Array

    @abstractmethod
    def _table(self) -> Table: ...

    @abstractmethod
    def _columns(self) -> dict[str, Iterable[Any]]:
        """Those of the CSV file and, as `lines`, of the JSON file."""

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """The rest of the JSON file."""

    @property
    def labels(self) -> tuple[str, ...]:
        """The atom or the leading configuration of each line."""
        states = self.reference
        return tuple(
            (states.atoms and states.atoms[root])
            or by_symmetry(states, root)
            or " ".join(str(max(leading, key=lambda c: c.weight, default="")).split()[1:])
            for root, leading in enumerate(states.configurations)
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of the JSON file."""
        states = self.reference
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "kind": type(self).__name__.lower(),
                "calculation": {
                    key: getattr(states, key) for key in ("kind", "method", "self_energy")
                },
                "lines": self._all_columns(),
                **self._details(),
            }
        )

    def save(self, path: FilePath) -> None:
        """Write a JSON file."""
        write_text(path, json_text(self.to_dict()))

    def to_csv(self, path: FilePath) -> None:
        """Write one row per line. A missing value is an empty cell."""
        write_columns(path, plain(self._all_columns()).items())

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _all_columns(self) -> dict[str, Iterable[Any]]:
        return {
            "line": range(len(self.energies)),
            "label": list(map(in_ascii, self.labels)),
            "energy_ev": self.energies * EV_PER_HARTREE,
            "energy_hartree": self.energies,
            **self._columns(),
        }

    def _framed(self, columns: list[Column], status: Iterable[str]) -> list[Column]:
        numbers = Column("line", [str(line) for line in range(len(self.energies))])
        texts = {"character": list(self.labels), "status": list(status)}
        return [numbers, *columns, *(Column(k, v, False) for k, v in texts.items() if any(v))]

    def _meaning(self) -> str:
        states = self.reference
        text = "Attachment energies, E(N+1) - E(N); the electron affinity is minus this."
        if states.kind == "ip":
            text = "Ionization energies, E(N-1) - E(N)."
        text += f" Solvent: {states.solvent}." if states.solvent else ""
        return text + (" These lines are without spin-orbit coupling." if states.spin_orbit else "")


def in_ev(heading: str, energies: Array) -> Column:
    cells = ["-" if np.isnan(value) else f"{value * EV_PER_HARTREE:z.4f}" for value in energies]
    return Column(f"{heading}/eV", cells)
