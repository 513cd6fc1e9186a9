"""A solvent and spin-orbit coupling under MPI. Each rank runs this file as a script."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pyscf import gto, scf

from adc_generated import InputError, ip_adc3


def test_ranks_agree_with_one_process():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    words = [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", __file__]
    run = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert run.stdout.count("agreed") == 2, run.stdout + run.stderr


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD as COMM

    mf = scf.RHF(gto.M(atom="F 0 0 0; H 0 0 0.92", basis="6-31g", verbose=0)).PCM()
    mf.with_solvent.lebedev_order = 11
    options = {"spin_orbit": True, "optical_permittivity": 1.776, "tol": 1e-7}
    if COMM.rank == 0:  # only the first rank's SCF counts
        mf.run(conv_tol=1e-11)
    together = ip_adc3.run(mf, 3, comm=COMM, **options)
    with pytest.raises(InputError, match="needs a PCM"):
        ip_adc3.run(mf.undo_solvent() if COMM.rank else mf, 3, comm=COMM, **options)
    alone = ip_adc3.run(mf.run(conv_tol=1e-11), 3, **options)
    assert together.spin_orbit.energies == pytest.approx(alone.spin_orbit.energies, abs=1e-6)
    assert together.spin_orbit.intensities == pytest.approx(alone.spin_orbit.intensities, abs=1e-5)
    print("agreed")
