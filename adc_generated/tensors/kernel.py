"""What generated kernels declare, and what they may ask of the solver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Protocol

from adc_generated.base.errors import InputError
from adc_generated.base.threads import pooled
from adc_generated.tensors.sliced import Slicing, in_slices
from adc_generated.tensors.tensor import Denominator, Tensor

Tensors = Mapping[str, Tensor]  # by block, such as "ovv"
Polynomial = Mapping[str, int]  # {"oovv": 3} is 3 o^2 v^2


class Ground(Protocol):
    """Integrals and ground-state amplitudes. Spaces are o, v, c (core) and w (valence)."""

    @property
    def slicing(self) -> Slicing | None:
        """None if large tensors are whole."""

    def tensor(self, name: str, spaces: str) -> Tensor:
        """A block, not to be written to: g is (pq|rs), f Fock, s the spin overlap.

        The factors of fitted integrals, fit, and what is made of one have Q as a first axis.
        """

    def denominator(self, spaces: str, weights: Sequence[float]) -> Denominator:
        """The sum over the axes of each one's orbital energy times its weight."""

    def contract_ovvv(self, spaces: str, subscripts: str, operand: Tensor) -> Tensor:
        """einsum(subscripts, (ia|bc), operand)."""

    def contract_factor(self, spaces: str, subscripts: str, operand: Tensor) -> Tensor:
        """einsum(subscripts, fit[Qab], operand). Q leads the operand or the result."""

    def ladder(
        self,
        spaces: str,
        operand: Tensor,
        antisymmetric: bool = False,
        pair_symmetric: bool = False,
    ) -> Tensor:
        """The sum over c and d of (ac|bd) operand[..., c, d]."""

    def coulomb(self, target: str, source: str, operand: Tensor) -> Tensor:
        """The sum over c and d of (ab|cd) operand[..., c, d]."""


@dataclass(frozen=True, eq=False)
class Kernel:
    """A generated function with its costs, from which a run is planned before it starts."""

    function: Callable[..., Tensors]
    needs: Sequence["Kernel"]  # the ground-state quantities that it reads
    peaks: Sequence[Polynomial]  # the most numbers alive at once is the largest of these
    kept: Polynomial  # numbers in what it returns
    products: Mapping[str, int] = field(default_factory=dict)  # by "rows,summed,columns"
    ovvv: Mapping[str, int] = field(default_factory=dict)  # calls of contract_ovvv, by subscripts
    virtual_factor: Mapping[str, int] = field(default_factory=dict)  # those of contract_factor
    fused: int = 0  # products that read the doubles in the loop of another
    ladder_rows: Polynomial = field(default_factory=dict)
    coulomb_rows: Polynomial = field(default_factory=dict)
    integrals: Mapping[str, int] = field(default_factory=dict)  # fetches of (pq|rs), by block
    equations: str = ""  # a digest of what a ground-state quantity means, however it is computed
    rows_of: tuple[str, Sequence[float]] | None = (
        None  # an amplitude, and its denominator's weights
    )
    fitted: "Kernel | None" = None  # the same, in the factors of fitted integrals

    @property
    def name(self) -> str:
        return self.function.__name__.removesuffix("_fitted")

    def version(self, is_fitted: bool) -> "Kernel":
        return self.fitted if is_fitted and self.fitted else self

    @property
    def needs_all_ranks(self) -> bool:
        """Whether it reads integrals that are distributed."""
        whole = any(block.count("v") > 2 for block in self.integrals)
        return bool(whole or self.ovvv or self.ladder_rows or self.coulomb_rows)

    def __call__(self, ground: Ground, *inputs: Tensors) -> Tensors:
        with pooled(), in_slices(ground.slicing):
            return self.function(ground, *inputs)


def in_order(kernels: Sequence[Kernel], is_fitted: bool = False) -> list[Kernel]:
    """These kernels and all that they need, each after its needs."""
    versions = (kernel.version(is_fitted) for kernel in kernels)
    ordered = [step for last in versions for step in (*in_order(last.needs, is_fitted), last)]
    return list(dict.fromkeys(ordered))


@dataclass(frozen=True)
class Block:
    """One spin block of one class of configurations, as an unpacked tensor."""

    spaces: str
    energy_weights: Sequence[float]  # zeroth-order M, as multiples of each axis's orbital energy
    metric: Sequence[tuple[float, tuple[int, ...]]]  # S, as a weighted sum of transpositions
    pair_terms: Sequence[tuple[float, str, tuple[int, int]]]  # estimates the first-order diagonal


@dataclass(frozen=True)
class PropertyKernels:
    ground_density: Kernel
    density_change: Kernel
    spin_flips: Kernel | None = None  # None for pure doublets, or if <S^2> is not wanted
    transition_density: Kernel | None = None  # for closed shells only

    @property
    def per_state(self) -> list[Kernel]:
        return [self.density_change, *filter(None, [self.spin_flips])]


@dataclass(frozen=True)
class SelfEnergyKernels:
    """The third-order ground-state density, and what the potential of a density gives."""

    density: Kernel
    singles: Kernel
    response: Kernel  # the singles from the density's occupied-virtual block alone
    primary_shift: Kernel


@dataclass(frozen=True)
class KernelSet:
    """One method for one kind of reference.

    M x is the sum of the zeroth-order diagonal, the 1h or 1p block that `setup` returns as
    "primary", S times the sigma kernels of the unpacked vector x, and their transposes of y = S x.
    """

    blocks: Sequence[Block]
    energies: Sequence[Kernel]
    setup: Kernel
    moment_rows: Kernel
    moments: Kernel
    coupling: Kernel  # from 1h or 1p to the satellites
    coupling_transposed: Kernel
    satellites: Kernel | None = None  # among the satellites, on and below the diagonal
    satellites_transposed: Kernel | None = None
    # A call's workload drops those that its options do not ask for.
    singles: Kernel | None = None  # some rows of the third-order ones, in place of all
    self_energy: SelfEnergyKernels | None = None  # for Sigma(4+)
    third_order: PropertyKernels | None = None  # what that order adds to the densities

    @property
    def satellites_are_diagonal(self) -> bool:
        return self.satellites is None

    @property
    def excitations(self) -> int:
        """The rank of the highest amplitudes, which is that of the highest configurations."""
        return (len(self.blocks[-1].spaces) + 1) // 2

    @property
    def sigma(self) -> list[Kernel]:
        kernels = (self.satellites, self.satellites_transposed)
        return [self.coupling, self.coupling_transposed, *filter(None, kernels)]


@dataclass(frozen=True)
class Method:
    """Where a method's kernels are; only those of the reference in use are imported."""

    kind: str
    name: str
    title: str
    references: tuple[str, ...]
    kernels: str
    core_valence_kernels: str | None
    property_kernels: str

    def load(self, reference: str, core_valence: bool) -> KernelSet:
        if reference not in self.references:
            available = " or ".join(self.references).upper()
            raise InputError(
                f"{self.title} needs an {available} reference, not {reference.upper()}."
            )
        module = self.core_valence_kernels if core_valence else self.kernels
        if module is None:
            raise InputError(f"{self.title} has no core-valence separation; leave out `core`.")
        return import_module(module.format(reference=reference)).KERNELS

    def load_properties(self, reference: str, spin_squares: bool = False) -> PropertyKernels:
        kernels = import_module(self.property_kernels.format(reference=reference)).KERNELS
        return kernels if spin_squares else replace(kernels, spin_flips=None)
