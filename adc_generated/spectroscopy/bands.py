"""The lines of many geometries, as bands: their means and widths, and the averaged spectrum."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from adc_generated.base.arrays import Array, BoolArray, IntArray
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.results.spectrum import Lines, Spectrum
from adc_generated.results.states import States
from adc_generated.results.tables import Column, Table, method_title, number_column
from adc_generated.spectroscopy.character import has_basis, likeness_across_geometries
from adc_generated.spectroscopy.summary import Summary, in_ev

FOUND = 0.5  # of a state's character must lie among the other frame's roots


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Summary, Lines):
    """The States of many geometries, with equal weights. Energies are in hartree."""

    frames: tuple[States | None, ...]  # None where it failed
    failures: dict[int, str]
    reference: States  # whose roots define the lines

    @cached_property
    def roots(self) -> IntArray:
        """(frames, lines): the root that continues each line, or -1."""
        roots = np.full((len(self.frames), len(self.reference.energies)), -1)
        for frame, states in self._done.items():
            if self._by_character:
                likeness = likeness_across_geometries(self.reference, states)
                found = np.minimum.outer(likeness.sum(axis=1), likeness.sum(axis=0)) >= FOUND
                lines, partners = linear_sum_assignment(likeness * found, maximize=True)
                paired = (likeness * found)[lines, partners] > 1e-6
                roots[frame, lines[paired]] = partners[paired]
            else:
                count = min(roots.shape[1], len(states.energies))
                roots[frame, :count] = range(count)
        return roots

    @property
    def frame_energies(self) -> Array:
        """(frames, lines), with NaN where a frame lacks the line."""
        return self._by_line("energies").filled(np.nan)

    @property
    def energies(self) -> Array:  # type: ignore[override]
        """The mean of each line."""
        return self._by_line("energies").mean(axis=0).filled(np.nan)

    @property
    def widths(self) -> Array:
        """The standard deviation of each line."""
        return self._by_line("energies").std(axis=0, ddof=1).filled(np.nan)

    @property
    def spectroscopic_factors(self) -> Array:
        return self._by_line("spectroscopic_factors").mean(axis=0).filled(np.nan)

    @property
    def counts(self) -> IntArray:
        """The number of frames in which each line was found."""
        return np.count_nonzero(self.roots >= 0, axis=0)

    @property
    def converged(self) -> BoolArray:
        """Per line, in all of those frames."""
        return self._by_line("converged").filled(1).all(axis=0)

    @cached_property
    def _done(self) -> dict[int, States]:
        return {frame: states for frame, states in enumerate(self.frames) if states}

    @cached_property
    def _by_character(self) -> bool:
        everything = [self.reference, *self._done.values()]
        return all(map(has_basis, everything)) and (
            len({tuple(states.mol.ao_labels()) for states in everything}) == 1
        )

    def _by_line(self, attribute: str) -> Any:
        values = np.zeros(self.roots.shape)
        for frame, states in self._done.items():
            values[frame] = getattr(states, attribute)[self.roots[frame]]
        return np.ma.masked_array(values, self.roots < 0)

    def _all_energies(self) -> Array:
        return np.concatenate([states._all_energies() for states in self._done.values()])

    def _broadened(self, omega: Array, **line: Any) -> Spectrum:
        """Every root of every frame counts, whether or not it continues a line."""
        parts: dict[str, Any] = defaultdict(float)
        for states in self._done.values():
            one = states._broadened(omega, **line)
            for label, part in zip(one.orbital_labels, one.orbital_density.T, strict=True):
                parts[label] += part / len(self._done)
        found = np.flatnonzero(self.counts)
        return replace(
            one,
            orbital_density=np.column_stack(list(parts.values())),
            orbital_labels=tuple(parts),
            orbital_symmetries=None,
            converged=np.full(len(omega), not self._unconverged()),
            sigma_products=sum(states.sigma_products for states in self._done.values()),
            sticks=(self.energies[found], self.spectroscopic_factors[found]),
            stick_labels=tuple(self.labels[line] for line in found),
            frames=len(self._done),
        )

    def _unconverged(self) -> list[int]:
        return [frame for frame, states in self._done.items() if not states.converged.all()]

    def _errors(self) -> Array:
        return self.widths / np.sqrt(np.maximum(self.counts, 1))

    def _columns(self) -> dict[str, Iterable[Any]]:
        return {
            "error_ev": self._errors() * EV_PER_HARTREE,
            "width_ev": self.widths * EV_PER_HARTREE,
            "spectroscopic_factor": self.spectroscopic_factors,
            "frames": self.counts,
            "converged": self.converged.astype(int),
        }

    def _details(self) -> dict[str, Any]:
        kept = ("energies", "spectroscopic_factors", "converged")
        return {
            "inputs": next(iter(self._done.values())).inputs,
            "paired_by": "character" if self._by_character else "energy",
            "failures": self.failures,
            "roots": self.roots,
            **{
                "frame_" + key.replace("energies", "energies_hartree"): [
                    getattr(states, key, None) for states in self.frames
                ]
                for key in kept
            },
        }

    def _table(self) -> Table:
        columns = [
            in_ev("mean", self.energies),
            in_ev("error", self._errors()),
            in_ev("width", self.widths),
            number_column("factor", self.spectroscopic_factors),
            Column("frames", list(map(str, self.counts))),
        ]
        notes = [
            self._meaning(),
            "width: standard deviation. error: of the mean, for independent frames.",
        ]
        if not self._by_character:
            notes.append("Lines are paired by energy, since the frames' atoms do not correspond.")
        if (self.counts < len(self._done)).any():
            notes.append("A line that some frames lack has a biased mean and width; raise nroots.")
        if unconverged := self._unconverged():
            notes.append(f"NOT CONVERGED, but included: frames {', '.join(map(str, unconverged))}.")
        notes += [f"FAILED: frame {frame}: {cause}" for frame, cause in self.failures.items()]
        title = method_title(self.reference)
        title += f", {len(self._done)} of {len(self.frames)} geometries"
        status = ("" if converged else "NOT CONVERGED" for converged in self.converged)
        return Table(title, self._framed(columns, status), notes)
