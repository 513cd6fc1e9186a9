"""What `fno` asks for, as far as that is known before any orbital is."""

from dataclasses import replace

from adc_generated.base.errors import InputError
from adc_generated.driver.blocking import Irreps
from adc_generated.driver.options import Options, RunOptions
from adc_generated.tensors.kernel import Method

# The defaults, whose errors are in docs/validation.md.
_VALENCE_THRESHOLDS = {("ip", "rhf"): (5e-4,), ("ea", "rhf"): (3e-4, 2e-4)}
_OTHER_THRESHOLDS = (2e-4,)
LARGEST_SHIFT = 3e-3  # hartree; the error is up to half of it, so beyond it the next one is taken
# ADC(2) looks at so many more, since a higher order can change their order. The last only shows
# whether a level is cut.
SPARE_STATES = 3
# Either leaves a few microhartree at most in a correction. A main line can lie among satellites,
# where its energy errs by nearly as much as its residual.
_LOWEST_ROOT_TOL, _MAIN_LINE_TOL = 1e-3, 1e-4


def thresholds(method: Method, reference: str, options: RunOptions) -> tuple[float, ...]:
    """In the order in which they are tried."""
    if options.fno is not True:
        return (float(options.fno),)
    defaults = _VALENCE_THRESHOLDS if options.core is None else {}
    return defaults.get((method.kind, reference), _OTHER_THRESHOLDS)


def check_fno(method: Method, options: Options) -> None:
    if not (isinstance(options, RunOptions) and options.fno):
        return
    if method.name == "adc2":
        raise InputError(
            f"fno cannot speed up {method.title}: the natural orbitals come from a whole ADC(2) "
            "calculation. Leave out fno, or choose a higher order."
        )
    if options.fno is not True and options.fno >= 1:
        raise InputError(
            f"fno must be True or an occupation below 1, such as 1e-4, not {options.fno!r}."
        )


def second_order(method: Method, options: RunOptions, nroots: int) -> tuple[Method, RunOptions]:
    """The ADC(2) calculation whose densities choose the orbitals."""
    cvs = method.core_valence_kernels
    adc2 = replace(
        method,
        name="adc2",
        title=f"{method.kind.upper()}-ADC(2) for natural orbitals",
        kernels=method.kernels.replace(method.name, "adc2"),
        core_valence_kernels=cvs and cvs.replace(method.name, "adc2"),
        property_kernels=method.property_kernels.replace("3h2p", "2h1p").replace("3p2h", "2p1h"),
    )
    plain = replace(options, fno=False, self_energy="strict", density_order=2, spin_orbit=False)
    densities = replace(plain, properties=True, spin_squares=False, optical_permittivity=None)
    tol = _MAIN_LINE_TOL if options.main_lines else _LOWEST_ROOT_TOL
    return adc2, replace(densities, nroots=nroots, tol=tol)


def expected_count(method: Method, reference: str, options: RunOptions, irreps: Irreps) -> float:
    """Roughly how many virtual orbitals are kept."""
    occupied = max(count for _, count, _ in irreps)
    least = min(thresholds(method, reference, options))
    return options.nroots + 9 * occupied * (3e-4 / least) ** 0.35
