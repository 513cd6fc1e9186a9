"""`max_memory` is kept, and no way of storing, spilling or rebuilding changes a result."""

import gc
import tracemalloc
import weakref
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest
from pyscf import gto, lib, scf

import adc_generated
from adc_generated import ea_adc2, ea_adc3, ea_adc4, ip_adc3
from adc_generated.base import threads
from adc_generated.driver import assembly, plan
from adc_generated.integrals import factors
from adc_generated.integrals.workspace import Workspace
from adc_generated.matrix.ground_state import LATEST
from adc_generated.tensors.store import Store

WATER = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"
AMIDOGEN = "N 0 0 0; H 0 0.80 0.63; H 0 -0.80 0.63"
FIT = "cc-pvdz-ri"

pytestmark = pytest.mark.filterwarnings("error::adc_generated.ConvergenceWarning")


@cache
def mean_field(reference, basis="6-31g"):
    mol = gto.M(atom=WATER if reference == "rhf" else AMIDOGEN, basis=basis, spin=None, verbose=0)
    return (scf.RHF if reference == "rhf" else scf.UHF)(mol).run(conv_tol=1e-12)


def without_integrals(mf):
    bare = mf.copy()
    bare._eri = None
    return bare


def outcome(module, mf, **options):
    adc_generated.release_memory()
    states = module.run(mf, 2, tol=1e-9, **options)
    return np.hstack([states.energies, states.spectroscopic_factors, states.correlation_energy])


@cache
def with_ample_memory(module, reference, auxbasis):
    return outcome(module, mean_field(reference), auxbasis=auxbasis)


def starved(made, atomic):
    """A plan that cuts every loop into blocks, and has room for only part of the integrals."""
    return replace(
        made,
        preparing=plan.Stage(Workspace(1500, 1), 0),
        solving=plan.Stage(Workspace(1500, 1), 0),
        batch=1,
        stores_coupling=False,
        block_room=made.ovvv_size // 3,
        ladder=made.ladder._replace(room=made.ladder.size // 8, atomic=atomic),
    )


@pytest.mark.parametrize("module", [ip_adc3, ea_adc3])
@pytest.mark.parametrize("reference", ["rhf", "uhf"])
@pytest.mark.parametrize(
    ("source", "atomic", "group"),
    [
        ("stored", False, "C2v"),
        ("stored", True, "C1"),
        ("direct", False, "C1"),
        ("direct", True, "C2v"),
        ("fitted", False, "C1"),
        ("fitted", False, "C2v"),
    ],
)
def test_blocked_and_spilled_paths(module, source, reference, atomic, group, monkeypatch, tmp_path):
    auxbasis = FIT if source == "fitted" else None
    expected = with_ample_memory(module, reference, auxbasis)
    stores = []

    def watched_store(room):
        stores.append(Store(room))
        return stores[-1]

    monkeypatch.setattr(
        assembly,
        "make_plan",
        lambda work: starved(plan.make_plan(work), work.basis.irreps if atomic else None),
    )
    monkeypatch.setattr("adc_generated.integrals.exact.Store", watched_store)
    monkeypatch.setattr("adc_generated.integrals.ladder.Store", watched_store)
    monkeypatch.setattr(lib.param, "TMPDIR", str(tmp_path))
    mf = mean_field(reference)
    actual = outcome(
        module,
        without_integrals(mf) if source == "direct" else mf,
        auxbasis=auxbasis,
        point_group=group,
    )
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)
    stores = [
        store for store in stores if store.numbers
    ]  # a ladder that is used once keeps nothing
    assert all(bool(store._spilled) == (source != "fitted") for store in stores)
    assert stores or source == "fitted"
    assert not list(tmp_path.glob("*"))


@pytest.mark.parametrize("auxbasis", [None, FIT])
@pytest.mark.parametrize("reference", ["rhf", "uhf"])
def test_small_slabs_give_the_same_when_taken_together(reference, auxbasis, monkeypatch):
    expected = with_ample_memory(ea_adc3, reference, auxbasis)
    monkeypatch.setattr("adc_generated.integrals.base._MANY_SLABS", 1)
    actual = outcome(ea_adc3, mean_field(reference), auxbasis=auxbasis, point_group="C2v")
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("auxbasis", [None, FIT])
@pytest.mark.parametrize("reference", ["rhf", "uhf"])
@pytest.mark.parametrize("group", ["C1", "C2v"])
def test_threads_change_nothing(reference, auxbasis, group, monkeypatch):
    expected = with_ample_memory(ea_adc3, reference, auxbasis)
    monkeypatch.setattr(threads, "_blas_threads", lambda: 3)
    monkeypatch.setattr(threads, "_WORTH_SPLITTING", 2000)
    monkeypatch.setattr("adc_generated.tensors.contraction._WORTH_SPREADING", 1000)
    monkeypatch.setattr("adc_generated.tensors.tensor._WORTH_SPREADING", 200)
    monkeypatch.setattr("adc_generated.tensors.tensor._SMALLEST_SPREAD_BLOCK", 0)
    monkeypatch.setattr("adc_generated.integrals.base._WORTH_SPREADING", 0)
    monkeypatch.setattr("adc_generated.integrals.transform._CACHED", 500)
    monkeypatch.setattr("adc_generated.solver.subspace._SMALL_SLAB", 16)
    actual = outcome(ea_adc3, mean_field(reference), auxbasis=auxbasis, point_group=group)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("group", ["C1", "C2v"])
def test_slabs_from_packed_pairs_equal_whole_ones(group, monkeypatch):
    results = []
    for least in (0, 10**9):
        monkeypatch.setattr(factors, "_WORTH_UNPACKING", least)
        results.append(outcome(ip_adc3, mean_field("rhf"), auxbasis=FIT, point_group=group))
        assert LATEST._state.integrals.factors.has_packed_virtuals == (not least)
    np.testing.assert_allclose(*results, rtol=0, atol=1e-8)


def test_a_fit_on_disk_gives_the_same(tmp_path):
    in_memory = scf.RHF(mean_field("rhf").mol).density_fit(FIT).run(conv_tol=1e-12)
    on_disk = scf.RHF(in_memory.mol).density_fit(FIT)
    on_disk.with_df._cderi_to_save = str(tmp_path / "fit.h5")
    on_disk.with_df.build()
    on_disk.run(conv_tol=1e-12)
    assert not isinstance(on_disk.with_df._cderi, np.ndarray)
    np.testing.assert_allclose(outcome(ea_adc3, on_disk), outcome(ea_adc3, in_memory), atol=1e-8)


def least_budget(module, mf, **options):
    with pytest.raises(adc_generated.MemoryBudgetError, match="needs at least") as refusal:
        module.run(mf, 2, max_memory=1, **options)
    return int(str(refusal.value).split("at least ")[1].split(" MB")[0].replace(",", ""))


@pytest.mark.parametrize(
    ("module", "reference", "basis", "auxbasis", "extra"),
    [
        (ea_adc3, "rhf", "cc-pvtz", None, 0),
        (ea_adc3, "rhf", "cc-pvtz", None, 25),
        (ea_adc3, "rhf", "cc-pvtz", "cc-pvtz-ri", 5),
        (ea_adc2, "uhf", "cc-pvtz", None, 10),
        (ip_adc3, "uhf", "cc-pvtz", "cc-pvtz-ri", 0),
        (ea_adc4, "rhf", "cc-pvdz", None, 0),
    ],
)
@pytest.mark.parametrize("group", ["C1", "C2v"])
def test_the_budget_is_kept(module, reference, basis, auxbasis, extra, group, monkeypatch):
    """Arrays are traced, so the allowance for BLAS and the allocator is cut to the rest."""
    monkeypatch.setattr(plan, "OVERHEAD_MB", 6.0)
    mf = mean_field(reference, basis)
    budget = least_budget(module, mf, auxbasis=auxbasis, point_group=group) + extra
    adc_generated.release_memory()
    tracemalloc.start()
    try:
        module.run(mf, 2, max_memory=budget, auxbasis=auxbasis, point_group=group, tol=1e-3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert budget / 4 < peak / 1e6 <= budget


def test_a_full_scratch_folder_is_refused_at_once(monkeypatch, tmp_path):
    mf = mean_field("rhf", "cc-pvtz")
    budget = least_budget(ea_adc3, mf)
    monkeypatch.setattr(lib.param, "TMPDIR", str(tmp_path / "missing"))
    with pytest.raises(adc_generated.MemoryBudgetError, match="scratch space"):
        ea_adc3.run(mf, 2, max_memory=budget)


def test_ranks_on_one_disk_share_its_free_space(monkeypatch):
    mf = mean_field("rhf", "cc-pvtz")
    budget = least_budget(ea_adc3, mf)
    with mock.patch.object(assembly, "make_plan", side_effect=plan.make_plan) as planner:
        ea_adc3.run(mf, 2, tol=1.0)
    work = planner.call_args.args[0]
    work = replace(work, options=replace(work.options, max_memory=budget))
    free = 3 * 8 * plan.make_plan(work).scratch
    monkeypatch.setattr(plan.shutil, "disk_usage", lambda _: mock.Mock(free=free))
    plan.make_plan(replace(work, ranks_on_disk=3))
    with pytest.raises(adc_generated.MemoryBudgetError, match="scratch space"):
        plan.make_plan(replace(work, ranks_on_disk=4))


def test_a_reused_ground_state_gives_up_room_that_the_next_plan_lacks():
    mf = mean_field("rhf", "cc-pvtz")
    adc_generated.release_memory()
    expected = ea_adc2.run(mf, 2, tol=1e-7).energies
    store = LATEST._state.integrals.store
    assert not store._spilled
    actual = ea_adc2.run(mf, 2, tol=1e-7, max_memory=least_budget(ea_adc2, mf)).energies
    assert LATEST._state.integrals.store is store
    assert store._spilled
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)


def test_a_matrix_is_freed_without_the_garbage_collector():
    matrix = ea_adc3.matrix(mean_field("rhf"))
    state = weakref.ref(LATEST._state)
    gc.disable()
    try:
        adc_generated.release_memory()
        assert state() is not None
        del matrix
        assert state() is None
    finally:
        gc.enable()


def test_spent_amplitudes_make_way_and_are_made_again():
    expected = with_ample_memory(ip_adc3, "rhf", None)
    make_plan = lambda work: replace(plan.make_plan(work), keeps_spent=False)  # noqa: E731
    with mock.patch.object(assembly, "make_plan", make_plan):
        mf = mean_field("rhf")
        outcome(ea_adc3, mf)
        assert {"t2_2", "ladder_t2_1"} & LATEST._state.quantities.keys() == {"t2_2"}
        assert ip_adc3.run(mf, 2, tol=1e-9).energies == pytest.approx(expected[:2], abs=1e-10)
