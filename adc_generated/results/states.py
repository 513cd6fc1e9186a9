"""The ionized or electron-attached states that a calculation found."""

import numbers
from typing import Any

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.files import FilePath, write_text
from adc_generated.results import orbital_export, saving, tables
from adc_generated.results.data import SPIN_ORBIT_LEVELS, StatesData
from adc_generated.results.data import Configuration as Configuration
from adc_generated.results.line_shapes import LineShape
from adc_generated.results.spectrum import Lines, Spectrum

LINEAR_DEPENDENCE = 1e-10  # overlap eigenvalues below this span no natural orbital


class States(StatesData, Lines):
    """The roots of one calculation, in ascending order and atomic units."""

    def natural_orbitals(self, root: int | None = None) -> tuple[Array, Array]:
        """Spin-summed occupations, descending, and AO coefficients, of a root or the ground state.

        Roots count from 0; None is the ground state.
        """
        states, ground = self.density_matrices, self.ground_density_matrix
        if states is None or ground is None or self.overlap is None:
            raise InputError("natural orbitals need density matrices; run with properties=True")
        density = (ground if root is None else states[self._checked_root(root)]).sum(axis=0)
        metric, directions = np.linalg.eigh(self.overlap)
        independent = metric > LINEAR_DEPENDENCE
        lengths, directions = np.sqrt(metric[independent]), directions[:, independent]
        dual = directions * lengths
        occupations, rotation = np.linalg.eigh(dual.T @ density @ dual)
        return occupations[::-1], (directions / lengths) @ rotation[:, ::-1]

    def to_dict(self) -> dict[str, Any]:
        """Everything here as plain lists, numbers and text: the content of the JSON file."""
        return saving.states_to_dict(self)

    def save(self, path: FilePath) -> None:
        """Write a JSON file that `adc_generated.load` reads back."""
        write_text(path, saving.json_text(self.to_dict()))

    def to_csv(self, path: FilePath) -> None:
        """Write one row per root."""
        tables.write_states_csv(self, path)

    def to_molden(self, path: FilePath) -> None:
        """Write the Dyson orbitals of all roots in Molden format."""
        orbital_export.write_molden(self, path)

    def to_cube(self, path: FilePath, root: int = 0, points: int = 80) -> None:
        """Write the Dyson orbital of a root, counted from 0, on a grid of `points` per axis."""
        orbital = self.dyson_orbitals[:, self._checked_root(root)]
        orbital_export.write_cube(self.mol, orbital, path, points)

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in tables.states_tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in tables.states_tables(self))

    def _checked_root(self, root: int) -> int:
        count = len(self.energies)
        if not isinstance(root, numbers.Integral) or not 0 <= root < count:
            raise InputError(f"there is no root {root!r}; the roots are 0 to {count - 1}")
        return int(root)

    def _all_energies(self) -> Array:
        return (self.spin_orbit or self).energies

    def _broadened(self, omega: Array, **line: Any) -> Spectrum:
        labels = tuple(self._orbitals)
        spin_degeneracy = 2 if self.reference == "rhf" else 1
        weights = np.zeros((len(self.energies), len(labels)))
        for root, amplitudes in enumerate(self.spectroscopic_amplitudes):
            first = len(self.orbital_numbers[0]) if self.spins[root] == "beta" else 0
            weights[root, first : first + len(amplitudes)] = spin_degeneracy * amplitudes**2
        sticks, atoms = (self.energies, self.spectroscopic_factors), self.atoms
        effects: tuple[str, ...] = ("in solution",) if self.solvent else ()
        if levels := self.spin_orbit:
            sticks, effects = (levels.energies, levels.intensities), (*effects, SPIN_ORBIT_LEVELS)
            weights = spin_degeneracy * levels.orbital_intensities
            atoms = atoms and tuple(atoms[root] for root in levels.composition.argmax(axis=1))
        lines = LineShape.named(**line)(omega[:, None] - sticks[0])
        return Spectrum(
            kind=self.kind,
            method=self.method,
            self_energy=self.self_energy,
            omega=omega,
            orbital_density=lines @ weights,
            orbital_labels=labels,
            orbital_symmetries=tuple(self._orbitals.values()) if self.orbital_labels else None,
            # An unconverged root could belong anywhere in the window.
            converged=np.full(len(omega), np.all(self.converged)),
            sigma_products=self.sigma_products,
            sticks=sticks,
            stick_labels=atoms,
            effects=effects,
            **line,
        )
