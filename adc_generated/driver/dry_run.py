"""The plan of a call from the molecule alone, before any SCF."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adc_generated.base.arrays import IntArray
from adc_generated.base.errors import InputError, MemoryBudgetError, warn
from adc_generated.driver import fno_options
from adc_generated.driver.blocking import Irreps, axes_of, irrep_number, kernel_group
from adc_generated.driver.options import Options, RunOptions
from adc_generated.driver.plan import Plan, least_memory, make_plan
from adc_generated.driver.workload import Workload
from adc_generated.integrals.blocked_fit import BlockedFit
from adc_generated.integrals.fit import choose_fit
from adc_generated.integrals.needs import Basis, atomic_irreps, largest_shell
from adc_generated.reference.active import count_orbitals
from adc_generated.reference.orbital_labels import expected_irreps
from adc_generated.reference.orbitals import ReferenceKind
from adc_generated.reference.point_group import PointGroup, all_groups
from adc_generated.tensors.kernel import Method

_LEAST_OF_ESTIMATE = 0.6  # a job is refused only if this share of the expected orbitals is too many


@dataclass(frozen=True)
class PlanAfterAdc2(Plan):
    first: Plan

    def __str__(self) -> str:
        return f"{self.first}\n\n{super().__str__()}"


def dry_run(
    method: Method,
    mol: Any,
    kind: ReferenceKind,
    options: Options,
    ranks: int = 1,
    holds_integrals: bool = False,
) -> Plan:
    """The orbitals' irreps are estimated, and the SCF is taken to keep the molecule's symmetry."""
    fno_options.check_fno(method, options)
    fit = choose_fit(mol, options.auxbasis, None, options.core)
    group = _group(mol, fit.auxmol if fit else mol, options.point_group)
    if irrep := getattr(options, "irrep", None):
        irrep_number(group, irrep)
    every = expected_irreps(mol, group) if group.name != "C1" else np.zeros(mol.nao, np.intp)
    by_spin = zip(count_orbitals(mol, kind, options.frozen, options.core), mol.nelec, strict=False)
    irreps = [(every[n - o : n + v], o, core) for (o, v, core), n in by_spin]
    atomic = atomic_irreps(mol, group, mol.nao)
    excitations = method.load(kind, False).excitations
    group, reduced = kernel_group(group, irreps, excitations, options.point_group)
    basis = Basis(
        atomic,
        BlockedFit(fit, mol, group) if fit else None,
        0 if holds_integrals else largest_shell(mol),
    )
    has_checkpoint = getattr(options, "checkpoint", None) is not None

    def plan(method: Method, options: Options, irreps: Irreps) -> Plan:
        counts = axes_of(irreps, reduced)
        work = Workload(method, options, kind, group.name, counts, basis, ranks, has_checkpoint)
        return replace(make_plan(work), least=least_memory(work))

    if not (isinstance(options, RunOptions) and options.fno):
        return plan(method, options, irreps)

    def truncated(share: float) -> Plan:
        count = math.ceil(share * fno_options.expected_count(method, kind, options, irreps))
        kept = [(_thinned(whole, o, count), o, core) for whole, o, core in irreps]
        title = f"{method.title} in about {len(kept[0][0]) - kept[0][1]} natural virtual orbitals"
        return plan(replace(method, title=title), options, kept)

    count = options.nroots + fno_options.SPARE_STATES
    first = plan(*fno_options.second_order(method, options, count), irreps)
    try:
        last = truncated(1)
    except MemoryBudgetError:
        last = truncated(_LEAST_OF_ESTIMATE)
        warn("The natural orbitals fit max_memory only if they are fewer than expected.")
    return PlanAfterAdc2(**vars(last), first=first)


def _thinned(irreps: IntArray, occupied: int, count: int) -> IntArray:
    """The occupied orbitals' irreps, and an even sample of the virtual ones'."""
    virtual = np.sort(irreps[occupied:])
    places = np.linspace(0, len(virtual), min(count, len(virtual)), endpoint=False)
    return np.append(irreps[:occupied], virtual[places.astype(np.intp)])


def _group(mol: Any, auxmol: Any, wanted: str) -> PointGroup:
    groups = all_groups(mol)
    groups = [g for g in groups if all(o.on_shells(auxmol) is not None for o in g.operations[1:])]
    for group in groups:
        if wanted.lower() in ("auto", group.name.lower()):
            return group
    raise InputError(
        f"The point group {wanted} cannot be used: the geometry and basis have {groups[0].name}."
    )
