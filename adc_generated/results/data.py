"""What results hold. A field of StatesData is saved, checked and loaded as it is annotated."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from adc_generated.base.arrays import Array, BoolArray, ComplexArray, IntArray
from adc_generated.results import molecule
from adc_generated.results.line_shapes import LineShape
from adc_generated.results.records import Saved

# A maximum is a peak if it rises above its surroundings by this share of the highest density,
# which is ten times the error of the solvers at their default tolerance,
RIPPLE_HEIGHT = 1e-4
# and by more than a line of this spectroscopic factor would.
FAINTEST_LINE = 1e-9
SPIN_ORBIT_LEVELS = "spin-orbit levels"


@dataclass(frozen=True)
class Configuration:
    """The orbitals that lose and gain an electron, and the share of a state that this makes."""

    holes: tuple[str, ...]
    particles: tuple[str, ...]
    weight: float

    def __str__(self) -> str:
        sides = (",".join(names) for names in (self.holes, self.particles) if names)
        return f"{self.weight:.0%} {' -> '.join(sides)}"


@dataclass(frozen=True, eq=False)
class Solvent:
    """A continuum, and the two parts of its shift, which the roots' energies include."""

    model: str  # such as "IEF-PCM"
    static_permittivity: float
    optical_permittivity: float
    static_shifts: Annotated[Array, Saved("roots", "hartree")]  # in the ground state's field
    fast_shifts: Annotated[Array, Saved("roots", "hartree")]  # from the solvent's electrons

    def __str__(self) -> str:
        static, optical = self.static_permittivity, self.optical_permittivity
        return f"{self.model}, permittivity {static:g} static and {optical:g} optical"


@dataclass(frozen=True, eq=False)
class SpinOrbit:
    """Each Kramers pair once, in ascending order. There are as many as there are roots."""

    energies: Annotated[Array, Saved("roots", "hartree")]
    intensities: Annotated[Array, Saved("roots")]  # the spectroscopic factor of one member
    composition: Annotated[Array, Saved("roots roots")]  # [level, root]; each row sums to 1
    orbital_intensities: Annotated[Array, Saved("roots any")]  # [level, active orbital]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatesData:
    kind: str  # "ip" or "ea"
    method: str  # a key of METHOD_TITLES
    reference: str  # "rhf", "uhf" or "rohf"
    inputs: dict[str, Any]
    energies: Annotated[Array, Saved("roots", "hartree")]  # E(N-1) - E(N) or E(N+1) - E(N)
    spectroscopic_factors: Annotated[Array, Saved("roots")]  # of one spin component
    converged: Annotated[BoolArray, Saved("roots")]
    residual_norms: Annotated[Array, Saved("roots")]
    scf_energy: Annotated[float, Saved(unit="hartree")]
    correlation_energy: Annotated[float, Saved(unit="hartree")]
    spins: Annotated[tuple[str | None, ...], Saved("roots")]  # of the electron; None for RHF
    irreps: Annotated[tuple[str | None, ...], Saved("roots")]
    point_group: str | None = None  # that of `irreps`
    atoms: Annotated[tuple[str, ...] | None, Saved("roots")] = None  # of a core line: "C2"
    primary_weights: Annotated[Array, Saved("roots")]  # of the 1h or 1p class
    configurations: Annotated[tuple[tuple[Configuration, ...], ...], Saved("roots")]
    sigma_products: int
    orbital_numbers: Annotated[tuple[IntArray, ...], Saved("any any")]  # in the mean field
    orbital_names: tuple[tuple[str, ...], ...]  # per spin, such as "HOMO-1"
    orbital_labels: tuple[tuple[str, ...], ...] | None = None  # by symmetry, such as "3a1"
    spectroscopic_amplitudes: Annotated[tuple[Array, ...], Saved("roots any")]  # over those
    dyson_orbitals: Annotated[Array, Saved("aos roots")]  # the squared norm is the factor
    mol: Annotated[Any, Saved(key="molecule", write=molecule.describe, read=molecule.rebuild)]

    solvent: Solvent | None = None
    spin_orbit: SpinOrbit | None = None  # all other fields are without that coupling

    # With fno only. The corrections are part of `energies`; NaN marks an uncorrected root.
    fno_corrections: Annotated[Array | None, Saved("roots", "hartree")] = None
    # Per spin, the numbers of virtual orbitals: kept, and all.
    natural_virtuals: Annotated[tuple[tuple[int, int], ...] | None, Saved("any 2")] = None

    # With properties=True only. Matrices are in the AO basis, alpha and then beta.
    dipole_moments: Annotated[Array | None, Saved("roots 3", "au")] = None
    ground_dipole_moment: Annotated[Array | None, Saved("3", "au")] = None
    spin_squares: Annotated[Array | None, Saved("roots")] = None
    overlap: Annotated[Array | None, Saved("aos aos")] = None
    ground_density_matrix: Annotated[Array | None, Saved("2 aos aos")] = None
    density_matrices: Annotated[Array | None, Saved("roots 2 aos aos")] = None

    @property
    def self_energy(self) -> str:
        return self.inputs.get("self_energy", "strict")

    @cached_property
    def _orbitals(self) -> dict[str, str]:
        """The symmetry label, or "", of each orbital, under its name in a configuration."""
        suffixes = ("",) if self.reference == "rhf" else ("(a)", "(b)")
        return {
            name + suffix: self.orbital_labels[spin][index] if self.orbital_labels else ""
            for spin, suffix in enumerate(suffixes)
            for index, name in enumerate(self.orbital_names[spin])
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpectrumData:
    kind: str  # "ip" or "ea"
    method: str
    self_energy: str = "strict"
    effects: tuple[str, ...] = ()  # for the title, such as SPIN_ORBIT_LEVELS
    omega: Array
    eta: float  # half width at half maximum of each line
    shape: str = "lorentzian"
    gaussian_eta: float | None = None  # of a Voigt line, whose Lorentzian part is `eta`
    orbital_density: Array  # (frequencies, orbitals); the parts sum to `density`
    orbital_labels: tuple[str, ...]
    orbital_symmetries: tuple[str, ...] | None = None  # such as "3a1" beside "HOMO-1"
    converged: BoolArray  # per frequency
    sigma_products: int
    greens_function: tuple[ComplexArray, ...] | None = None  # per spin: (frequencies, n, n)
    frames: int = 1  # the number of geometries averaged
    sticks: tuple[Array, Array] | None = None  # energies and spectroscopic factors
    stick_labels: tuple[str, ...] | None = None  # name the peaks in place of their orbitals

    @property
    def _line(self) -> LineShape:
        return LineShape.named(self.shape, self.eta, self.gaussian_eta)

    @cached_property
    def density(self) -> Array:
        """States per hartree at each frequency."""
        return self.orbital_density.sum(axis=1)

    @cached_property
    def peaks(self) -> Array:
        """Positions of the maxima inside the window, ascending, interpolated between points."""
        return np.array(
            [
                _centre(self.omega[i - 1 : i + 2], self.density[i - 1 : i + 2], self._line)
                for i in self._peak_points
            ]
        )

    @property
    def _remarks(self) -> str:
        average = f", mean of {self.frames} geometries" if self.frames > 1 else ""
        return "".join(f", {effect}" for effect in self.effects) + average

    def _orbital_title(self, orbital: int) -> str:
        symmetry = self.orbital_symmetries and self.orbital_symmetries[orbital]
        return self.orbital_labels[orbital] + (f" [{symmetry}]" if symmetry else "")

    @cached_property
    def _peak_points(self) -> IntArray:
        from scipy.signal import find_peaks

        highest = self.density.max(where=np.isfinite(self.density), initial=0.0)
        ripple = max(RIPPLE_HEIGHT * highest, FAINTEST_LINE / (math.pi * self._line.width))
        return find_peaks(self.density, prominence=ripple)[0]


def _centre(omega: Array, density: Array, line: LineShape) -> float:
    """The vertex of the parabola through three points: exact for a lone line of one shape."""
    if not density.min() > 0:
        return float(omega[1])
    parabola = np.log(density) if line.gaussian > line.lorentzian else 1 / density
    left, right = np.diff(parabola) / np.diff(omega)
    if left == right:
        return float(omega[1])
    # A chord's slope is the parabola's slope at the middle of the chord.
    return float((omega[0] + omega[1] + (omega[2] - omega[0]) * left / (left - right)) / 2)
