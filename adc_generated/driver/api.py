"""What the entry modules and the command call."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from adc_generated.base.arrays import Array
from adc_generated.driver import find_spectrum, find_states
from adc_generated.driver.agreement import require_same
from adc_generated.driver.calculation import (
    Calculation,
    Demand,
    describe_problem,
    largest_shell,
    load_kernels,
    plain_options,
)
from adc_generated.driver.checkpoint_file import CheckpointFile
from adc_generated.driver.options import Options, positive_count, positive_number
from adc_generated.driver.plan import Plan, make_plan
from adc_generated.integrals.fit import choose_fit
from adc_generated.reference.active import count_orbitals
from adc_generated.reference.orbitals import ReferenceKind
from adc_generated.results.spectrum import Spectrum, checked_grid
from adc_generated.results.states import States
from adc_generated.tensors.kernel import Method
from adc_generated.tensors.ranks import Ranks


def run(
    method: Method,
    mf: Any,
    options: Options,
    nroots: int,
    *,
    tol: float,
    max_cycle: int,
    main_lines: bool,
    properties: bool,
    checkpoint: Any,
    comm: Any,
) -> States:
    ranks = Ranks(comm)
    with ranks.together():
        call: dict[str, Any] = {
            "nroots": positive_count("nroots", nroots),
            "tol": positive_number("tol", tol),
            "max_cycle": positive_count("max_cycle", max_cycle),
            "main_lines": bool(main_lines),
            "properties": bool(properties),
        }
        with _calculation(method, mf, options, ranks, checkpoint, call) as calculation:
            return find_states.find_states(calculation, **call)


def spectrum(
    method: Method,
    mf: Any,
    options: Options,
    omega: ArrayLike,
    eta: float,
    *,
    orbitals: Sequence[int] | None,
    full: bool,
    solver: str,
    tol: float,
    checkpoint: Any,
    comm: Any,
) -> Spectrum:
    ranks = Ranks(comm)
    with ranks.together():
        call: dict[str, Any] = dict(zip(("omega", "eta"), checked_grid(omega, eta), strict=True))
        call |= {"full": bool(full), "solver": solver, "tol": positive_number("tol", tol)}
        with _calculation(method, mf, options, ranks, checkpoint, call) as calculation:
            return find_spectrum.find_spectrum(calculation, orbitals=orbitals, **call)


@contextmanager
def _calculation(
    method: Method, mf: Any, options: Options, ranks: Ranks, checkpoint: Any, call: dict[str, Any]
) -> Iterator[Calculation]:
    if ranks.size > 1:
        arguments = {"method": method.title, **plain_options(options), **call}
        del arguments["max_memory"]  # the least of all ranks counts
        require_same(
            ranks, {k: v if isinstance(v, np.ndarray) else repr(v) for k, v in arguments.items()}
        )
    with ExitStack() as stack:
        file = None
        if checkpoint is not None and ranks.is_first:
            file = stack.enter_context(closing(CheckpointFile(checkpoint)))
        yield Calculation(method, mf, options, ranks, file)


def matrix(method: Method, mf: Any, options: Options) -> LinearOperator:
    calculation = Calculation(method, mf, options, Ranks())
    calculation.start(Demand())
    channels = calculation.channels
    stops = np.cumsum([channel.size for channel in channels])

    def multiply(columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return multiply_real(columns.real) + 1j * multiply_real(columns.imag)
        return multiply_real(columns)

    def multiply_real(columns: Array) -> Array:
        rows = np.asarray(columns, dtype=float).reshape(stops[-1], -1).T
        parts = zip(channels, np.hsplit(rows, stops[:-1]), strict=True)
        return np.hstack([channel.apply(np.ascontiguousarray(part)) for channel, part in parts]).T

    size = int(stops[-1])
    return LinearOperator((size, size), multiply, multiply, multiply, float, multiply)


def dry_run(
    method: Method,
    mol: Any,
    reference_kind: ReferenceKind,
    *,
    nroots: int = 1,
    frozen: Any,
    auxbasis: Any,
    max_memory: float,
    core: Any,
    ranks: int = 1,
    properties: bool = False,
    checkpoint: bool = False,
    frequencies: int = 0,
    orbitals: Sequence[int] | None = None,
    solver: str = "shared",
    holds_integrals: bool = False,
) -> Plan:
    """The plan of `run`, or with `frequencies` that of `spectrum`, from the molecule alone."""
    counts = count_orbitals(mol, reference_kind, frozen, core)
    kernels = load_kernels(method, reference_kind, counts)
    fit = choose_fit(mol, auxbasis, None)
    if frequencies:
        active = max(occupied + virtual for occupied, virtual, _ in counts)
        demand = find_spectrum.demand(
            kernels,
            len(counts),
            frequencies=frequencies,
            orbitals=len(orbitals) if orbitals else active,
            full=False,
            solver=solver,
            ranks=ranks,
        )
    else:
        extras = method.load_properties(reference_kind) if properties else None
        demand = find_states.demand(
            kernels, extras, nroots, counts, mol.nao, ranks=ranks, checkpoint=checkpoint
        )
    problem = describe_problem(
        method,
        kernels,
        counts,
        demand,
        basis_size=mol.nao,
        fit_size=fit.size if fit else None,
        largest_shell=0 if holds_integrals else largest_shell(mol),
        ranks=ranks,
    )
    return make_plan(problem, max_memory)
