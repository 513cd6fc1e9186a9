"""One timed job of ours: python -m benchmarks.ours SYSTEM ip|ea|gap|spectrum METHOD [OPTIONS]."""

import json
import math
import sys
from importlib import import_module
from typing import Any

import numpy as np
from adc_generated.driver.api import dry_run

from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.driver.plan import NUMBERS_PER_MB
from adc_generated.tensors.threads import TALLY
from benchmarks.systems import AMPLE_MEMORY_MB, system
from benchmarks.timing import timed

NROOTS = 4


def least_budget(module: Any, mf: Any, auxbasis: str | None) -> int:
    plan = dry_run(
        module.METHOD,
        mf.mol,
        "uhf" if mf.mol.spin else "rhf",
        nroots=NROOTS,
        frozen=None,
        auxbasis=auxbasis,
        max_memory=AMPLE_MEMORY_MB,
        core=None,
        holds_integrals=mf._eri is not None,
    )
    return math.ceil(plan.least / NUMBERS_PER_MB)


def measure(name: str, kind: str, method: str, options: str = "{}") -> dict[str, Any]:
    """`options` is JSON: keywords, and "direct" to drop the mean field's atomic integrals.

    "max_memory" may be "least", for the smallest budget that is accepted.
    """
    molecule, keywords = system(name), json.loads(options)
    mf = molecule.mean_field()
    if keywords.pop("direct", False):
        mf._eri = None
    keywords["auxbasis"] = molecule.auxbasis
    kinds = {"gap": ("ip", "ea"), "spectrum": ("ip",)}.get(kind, (kind,))
    modules = [import_module(f"adc_generated.{each}_{method}") for each in kinds]
    if keywords.get("max_memory") == "least":
        keywords["max_memory"] = least_budget(modules[0], mf, molecule.auxbasis)
    with timed() as figures:
        if kind == "spectrum":
            omega = np.linspace(10, 45, 400) / EV_PER_HARTREE
            results = [modules[0].spectrum(mf, omega, **keywords)]
        else:
            results = [module.run(mf, **{"nroots": NROOTS} | keywords) for module in modules]
    if "max_memory" in keywords:
        figures["budget_mb"] = keywords["max_memory"]
    figures["products"] = sum(result.sigma_products for result in results)
    figures["converged"] = all(result.converged.all() for result in results)
    figures["operations"] = 2 * TALLY.multiplications
    if kind == "spectrum":
        return figures | {"density": results[0].density.tolist()}
    return figures | {
        "energies": [energy for result in results for energy in result.energies],
        "factors": [factor for result in results for factor in result.spectroscopic_factors],
    }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
