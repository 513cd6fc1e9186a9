"""What each rank runs for test_mpi.py: mpiexec -n N python mpi_worker.py FOLDER."""

import logging
import pickle
import sys
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from forced_plan import forced
from mpi4py import MPI
from pyscf import gto, scf

from adc_generated import ea_adc2, ea_adc3, ip_adc2, ip_adc3, ip_adc4, release_memory
from adc_generated.driver import assembly, plan, product_server, workload
from adc_generated.integrals.workspace import Workspace
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.matrix.stored_coupling import StoredCoupling
from adc_generated.solver import davidson
from adc_generated.tensors import contraction
from adc_generated.tensors.sliced import Tiles
from adc_generated.tensors.store import Store

COMM = MPI.COMM_WORLD
RANK, LAST = COMM.rank, COMM.size - 1
FOLDER = Path(sys.argv[1])
WATER = "O 0 0 0.12; H 0 0.76 -0.47; H 0.1 -0.79 -0.45"
H4 = "H 0 0 0; H 0 0.1 0.9; H 0.2 0 1.9; H 0 0 2.7"
RECTANGLE = "H 0 0 0; H 0 0 0.8; H 0 1.6 0; H 0 1.6 0.8"
IP_GRID, EA_GRID = np.linspace(0.3, 0.8, 7), np.linspace(0.1, 0.6, 7)


def mean_field(atom, basis, *, charge=0, fitted=False):
    mol = gto.M(atom=atom, basis=basis, charge=charge, spin=charge, verbose=0)
    mf = scf.HF(mol).density_fit("def2-svp-jkfit") if fitted else scf.HF(mol)
    if RANK == 2:  # only the first rank's SCF counts
        return mf
    mf.run(conv_tol=1e-12)
    if RANK == 1:
        mf.mo_coeff = np.array(mf.mo_coeff)
        mf.mo_coeff[..., ::2] *= -1
    return mf


def states(method, mf, nroots=2, **keywords):
    result = method.run(mf, nroots, tol=1e-9, comm=COMM, **keywords)
    assert result.converged.all()
    extras = [result.spin_squares, result.dipole_moments] if "properties" in keywords else []
    parts = [result.energies, result.spectroscopic_factors, result.correlation_energy, *extras]
    return np.concatenate([np.ravel(part) for part in parts])


def spectrum(method, mf, **keywords):
    omega = IP_GRID if method.METHOD.kind == "ip" else EA_GRID
    result = method.spectrum(mf, omega, 0.05, tol=1e-6, comm=COMM, **keywords)
    assert result.converged.all()
    # The signs off the diagonal follow the orbitals' phases, which differ from run to run.
    matrices = [np.abs(matrix).ravel() for matrix in result.greens_function or ()]
    return np.concatenate([result.orbital_density.ravel(), *matrices])


def numbers():
    results = {}
    for reference, charge in (("rhf", 0), ("uhf", 1)):
        for integrals in ("exact", "fitted"):
            mf = mean_field(H4, "6-31g", charge=charge, fitted=integrals == "fitted")
            for kind, method in (("ip", ip_adc3), ("ea", ea_adc3)):
                results[f"{reference} {integrals} {kind}"] = states(method, mf)
                results[f"{reference} {integrals} {kind} spectrum"] = spectrum(method, mf)
    water, chain = mean_field(WATER, "6-31g"), mean_field(H4, "6-31g")
    rectangle = mean_field(RECTANGLE, "6-31g")
    return results | {
        "water ip": states(ip_adc3, water),
        "water ip spectrum": spectrum(ip_adc3, water, orbitals=[2, 3, 4]),
        "starved": starved(water, stores_coupling=False),
        "starved, stored coupling": starved(water, stores_coupling=True),
        "core": states(ip_adc3, water, 1, core=1),
        "auxbasis": states(ea_adc3, water, 1, auxbasis="auto", frozen=1),
        "properties": states(ea_adc2, chain, properties=True),
        "fourth order": states(ip_adc4, chain, 1),
        "one electron": states(ea_adc3, mean_field("H 0 0 0; H 0 0 1", "cc-pvdz", charge=1), 1),
        "blocks": states(ea_adc3, rectangle, point_group="D2h"),
        "fitted blocks": states(ea_adc3, rectangle, point_group="D2h", auxbasis="def2-svp-ri"),
        "spectrum in blocks": spectrum(ea_adc3, rectangle, point_group="D2h"),
        "natural orbitals": states(ip_adc3, water, fno=5e-3),
        "self-energy": states(ea_adc3, chain, self_energy="4+"),
        **in_slices(water, rectangle),
        "few singles": with_few_singles(water),
        "shared products": with_shared_products(water),
        "by symmetry": spectrum(ip_adc3, rectangle),
        "closed form": spectrum(ea_adc2, chain),
        "full matrix": spectrum(ip_adc3, chain, full=True),
        "one orbital": spectrum(ea_adc3, chain, orbitals=[2], solver="cg"),
    }


def with_few_singles(water):
    release_memory()
    with mock.patch.object(workload, "expected_rows", lambda *_: 1):
        return states(ea_adc3, water, 1, auxbasis="def2-svp-ri")


def in_slices(water, rectangle):
    """With three ranks, one has no slice of the rectangle's two occupied orbitals."""
    fit, cation = {"auxbasis": "def2-svp-ri"}, mean_field(H4, "6-31g", charge=1)
    path = FOLDER / "slices.h5"
    with forced(spills_factors=True):
        results = {
            "slices": states(ea_adc3, water, 1, **fit),
            "slices, exact": states(ip_adc3, water, 1, checkpoint=path),
            "slices in blocks": states(ip_adc3, rectangle, 1, point_group="D2h", **fit),
            "slices, open shell": states(ip_adc2, cation, 1, properties=True, **fit),
            "slices, spectrum": spectrum(ip_adc3, rectangle, **fit),
        }
    with forced(folds=True):
        return results | {"folded": states(ea_adc2, water, **fit)}


def with_shared_products(mf):
    release_memory()
    with mock.patch.multiple(contraction, _WORTH_SHARING=500, _LEAST_SHARED_SUM=1):
        return states(ea_adc3, mf, auxbasis="def2-svp-ri")


def watching(kind):
    return mock.patch.object(kind, "__init__", autospec=True, side_effect=kind.__init__)


def starved(mf, stores_coupling):
    """With a plan that cuts the ranks' joint work into the smallest pieces."""

    def make_plan(*arguments):
        stage = plan.Stage(Workspace(1500, 1), 0)
        small = {"preparing": stage, "solving": stage, "batch": 2}
        return replace(plan.make_plan(*arguments), stores_coupling=stores_coupling, **small)

    release_memory()
    with mock.patch.object(assembly, "make_plan", make_plan):
        return states(ea_adc3, mf)


def held():
    """How many numbers of tiles, (ov|vv), the ladder and the stored coupling this rank builds."""
    mf = mean_field("Be 0 0 0", "cc-pvtz")
    with watching(Store) as shelves, watching(StoredCoupling) as couplings:
        ea_adc3.run(mf, max_cycle=1, point_group="C1", comm=COMM)
    with forced(), watching(Tiles) as tiles:
        ea_adc3.run(mean_field(H4, "6-31g"), max_cycle=1, auxbasis="def2-svp-ri", comm=COMM)
    return [
        sum(call.args[0]._store.numbers for call in tiles.call_args_list),
        *(call.args[0].numbers for call in shelves.call_args_list),
        *(call.args[0].rows.size for call in couplings.call_args_list),
    ]


def failures():
    mf = mean_field(H4, "6-31g")

    def breaking(rank, owner, name, calls):
        original, count = getattr(owner, name), iter(range(10**6))

        def sometimes(*arguments, **keywords):
            if next(count) >= calls:
                raise OSError("the disk is full")
            return original(*arguments, **keywords)

        return mock.patch.object(owner, name, sometimes) if rank == RANK else nullcontext()

    def outcome(context, function, *arguments, **keywords):
        release_memory()
        try:
            with context:
                function(*arguments, comm=COMM, **keywords)
        except Exception as error:
            return f"{type(error).__name__}: {error} {getattr(error, '__notes__', '')}"

    is_last, run = RANK == LAST, ea_adc3.run
    other = mean_field(H4.replace("2.7", "2.8"), "6-31g")
    scaled = mf.copy().set(_eri=1.01 * mf.mol.intor("int2e", aosym="s8"))
    return {
        "integrals": outcome(breaking(1, Store, "put", 0), run, mf),
        "product": outcome(breaking(LAST, SpinMatrix, "apply", 2), run, mf),
        "solver": outcome(breaking(0, davidson, "lowest_roots", 0), run, mf),
        "spectrum": outcome(breaking(LAST, SpinMatrix, "apply", 1), ip_adc3.spectrum, mf, IP_GRID),
        "argument": outcome(nullcontext(), run, mf, 0 if is_last else 1),
        "call": outcome(nullcontext(), run, mf, 1 + is_last),
        "molecule": outcome(nullcontext(), run, other if is_last else mf),
        "hamiltonian": outcome(nullcontext(), run, scaled if is_last else mf),
        "afterwards": outcome(nullcontext(), run, mf),
    }


def resumed():
    """Each launch continues the checkpoint of the one before, which had other ranks."""
    mf, path = mean_field(WATER, "6-31g"), FOLDER / "shared.h5"
    roots = ea_adc3.run(mf, 2, tol=1e-7, checkpoint=path, comm=COMM)
    with mock.patch.object(product_server, "_LEAST_INTERVAL", 0):
        curve = ip_adc3.spectrum(mf, IP_GRID, 0.05, checkpoint=path, comm=COMM)
    return roots.energies, roots.sigma_products, curve.density, curve.sigma_products


if __name__ == "__main__":
    messages = []
    logger = logging.getLogger("adc_generated")
    logger.setLevel(logging.INFO)
    logger.addHandler(mock.Mock(level=0, handle=messages.append))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        report = {"numbers": numbers(), "held": held(), "resumed": resumed()}
        if COMM.size > 1:
            report["failures"] = failures()
    report["warnings"] = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
    report["log lines"] = len(messages)
    (FOLDER / f"{RANK} of {COMM.size}").write_bytes(pickle.dumps(report))
