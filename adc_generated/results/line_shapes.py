"""The curves that lines are broadened with. Each has unit area; widths are half widths."""

import math
import numbers
from dataclasses import dataclass

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.units import EV_PER_HARTREE

SHAPES = ("lorentzian", "gaussian", "voigt")


def checked_broadening(eta: object, name: str = "eta") -> float:
    if isinstance(eta, bool) or not isinstance(eta, numbers.Real) or not 0 < float(eta) < math.inf:
        raise InputError(f"the broadening {name} must be a positive number, not {eta!r}")
    return float(eta)


@dataclass(frozen=True)
class LineShape:
    lorentzian: float
    gaussian: float

    @classmethod
    def named(cls, shape: str, eta: float, gaussian_eta: float | None) -> "LineShape":
        eta = checked_broadening(eta)
        if shape not in SHAPES:
            raise InputError(f"the line shape must be one of {', '.join(SHAPES)}, not {shape!r}")
        if (shape == "voigt") != (gaussian_eta is not None):
            raise InputError(
                'shape="voigt" and gaussian_eta go together: a Voigt line has the Lorentzian half '
                "width eta and the Gaussian half width gaussian_eta; other lines have eta alone"
            )
        if shape == "voigt":
            return cls(eta, checked_broadening(gaussian_eta, "gaussian_eta"))
        return cls(0.0, eta) if shape == "gaussian" else cls(eta, 0.0)

    @property
    def width(self) -> float:
        """The half width of the whole line; Olivero and Longbothum's fit for a Voigt line."""
        if not self.gaussian:
            return self.lorentzian
        return 0.5346 * self.lorentzian + math.sqrt(0.2166 * self.lorentzian**2 + self.gaussian**2)

    def __call__(self, offsets: Array) -> Array:
        from scipy.special import voigt_profile

        return voigt_profile(offsets, self.gaussian / math.sqrt(math.log(4)), self.lorentzian)

    def caption(self, eta: str, digits: int) -> str:
        widths = [width * EV_PER_HARTREE for width in (self.lorentzian, self.gaussian) if width]
        if len(widths) == 2:
            return f"Voigt, {eta} {widths[0]:.{digits}g} eV, Gaussian {widths[1]:.{digits}g} eV"
        return f"{'Gaussian, ' if self.gaussian else ''}{eta} {widths[0]:.{digits}g} eV"
