"""What the entry modules and the command call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from adc_generated.solver.arrays import Array
from adc_generated.solver.calculation import (
    Calculation,
    Demand,
    describe_problem,
    largest_shell,
    load_kernels,
)
from adc_generated.solver.channel import Channel
from adc_generated.solver.find_spectrum import find_spectrum
from adc_generated.solver.find_states import demand, find_states
from adc_generated.solver.integrals.fit import choose_fit
from adc_generated.solver.kernel import Method
from adc_generated.solver.options import Options, positive_count, positive_number
from adc_generated.solver.orbitals import ReferenceKind
from adc_generated.solver.parallel import Ranks
from adc_generated.solver.plan import Plan, make_plan
from adc_generated.solver.reference import count_orbitals
from adc_generated.solver.spectrum import Spectrum, checked_grid
from adc_generated.solver.states import States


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
    nroots, max_cycle = positive_count("nroots", nroots), positive_count("max_cycle", max_cycle)
    tol = positive_number("tol", tol)
    calculation = Calculation(method, mf, options, Ranks(comm))
    return find_states(
        calculation,
        nroots,
        tol=tol,
        max_cycle=max_cycle,
        main_lines=main_lines,
        properties=properties,
    )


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
    grid = checked_grid(omega, eta)
    tol = positive_number("tol", tol)
    calculation = Calculation(method, mf, options, Ranks(comm))
    return find_spectrum(calculation, *grid, orbitals=orbitals, full=full, solver=solver, tol=tol)


def sectors(method: Method, mf: Any, options: Options | None = None) -> list[Channel]:
    """The spin channels of M and T, for work on the solvers."""
    calculation = Calculation(method, mf, options or Options(), Ranks())
    calculation.start(
        Demand(kernels=[calculation.kernels.moments, calculation.kernels.moment_rows])
    )
    return calculation.channels


def matrix(method: Method, mf: Any, options: Options) -> LinearOperator:
    calculation = Calculation(method, mf, options, Ranks())
    calculation.start(Demand())
    channels = calculation.channels
    stops = np.cumsum([channel.size for channel in channels])

    def multiply(columns: Array) -> Array:
        if np.iscomplexobj(columns):
            return multiply(columns.real) + 1j * multiply(columns.imag)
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
    nroots: int,
    frozen: Any,
    auxbasis: Any,
    max_memory: float,
    core: Any,
    ranks: int = 1,
) -> Plan:
    """The plan of `run`, from the molecule alone."""
    counts = count_orbitals(mol, reference_kind, frozen, core)
    kernels = load_kernels(method, reference_kind, counts)
    fit = choose_fit(mol, auxbasis, None)
    problem = describe_problem(
        method,
        kernels,
        counts,
        demand(kernels, None, nroots, len(counts), mol.nao),
        basis_size=mol.nao,
        fit_size=fit.size if fit else None,
        largest_shell=largest_shell(mol),
        ranks=ranks,
    )
    return make_plan(problem, max_memory)
