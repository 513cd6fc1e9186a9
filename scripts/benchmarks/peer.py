"""One timed PySCF job: python -m benchmarks.peer SYSTEM ip|ea METHOD [MAX_MEMORY]."""

import json
import sys
from typing import Any

from pyscf import adc
from pyscf.adc import radc_ea, radc_ip, uadc_ea, uadc_ip
from pyscf.data.elements import chemcore

from benchmarks.systems import AMPLE_MEMORY_MB, case
from benchmarks.timing import timed

PEER_NAMES = {"adc2": "adc(2)", "adc2x": "adc(2)-x", "adc3": "adc(3)"}


def count_products(solver_class: Any, tally: list[int]) -> None:
    make_product = solver_class.gen_matvec

    def counting(*args: Any, **kwargs: Any) -> Any:
        product, diagonal = make_product(*args, **kwargs)

        def counted(vector: Any) -> Any:
            tally[0] += 1
            return product(vector)

        return counted, diagonal

    solver_class.gen_matvec = counting


def measure(name: str, kind: str, method: str, budget: str = "") -> dict[str, Any]:
    mf, keywords = case(name).mean_field(), case(name).keywords
    tally = [0]
    for solver_class in (radc_ip.RADCIP, radc_ea.RADCEA, uadc_ip.UADCIP, uadc_ea.UADCEA):
        count_products(solver_class, tally)
    with timed() as figures:
        solver = adc.ADC(mf, frozen=chemcore(mf.mol) if "frozen" in keywords else None)
        if "auxbasis" in keywords:
            solver = solver.density_fit(keywords["auxbasis"])
        solver.method, solver.method_type = PEER_NAMES[method], kind
        solver.max_memory, solver.tol_residual = int(budget or AMPLE_MEMORY_MB), 1e-5
        energies, _, factors, _ = solver.kernel(nroots=4)
    return figures | {
        "products": tally[0],
        "energies": list(energies),
        "factors": list(factors / (1 if mf.mol.spin else 2)),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
