"""PySCF in natural orbitals: python -m benchmarks.peer_fno SYSTEM ip|ea METHOD VIRTUALS."""

import json
import sys
from typing import Any

from pyscf.adc import radc, radc_fno
from pyscf.data.elements import chemcore

from benchmarks.peer import PEER_NAMES
from benchmarks.systems import AMPLE_MEMORY_MB, case
from benchmarks.timing import timed


def measure(name: str, kind: str, method: str, virtuals: str) -> dict[str, Any]:
    mf = case(name).mean_field()
    settings = {"method_type": kind, "max_memory": AMPLE_MEMORY_MB, "tol_residual": 1e-5}
    with timed() as figures:
        second = radc_fno.RADC2FNO(mf, chemcore(mf.mol)).set(ref_state=1, **settings)
        second.density_fit(case(name).keywords["auxbasis"]).kernel(4, nvir_act=int(virtuals))
        solver = radc.RADC(mf, second.frozen, second.mo_coeff, mo_energy=second.mo_energy)
        solver.set(method=PEER_NAMES[method], with_df=second.with_df, **settings)
        energies = second.correct(solver.kernel(nroots=4)[0])
    return figures | {"energies": sorted(energies), "virtuals": int(solver._nvir)}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
