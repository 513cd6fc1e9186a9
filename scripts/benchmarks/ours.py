"""One timed job: python -m benchmarks.ours SYSTEM ip|ea|gap|spectrum METHOD [OPTIONS].

It uses only the public interface, so that it also runs on an earlier release.
"""

import json
import re
import sys
from importlib import import_module
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

import adc_generated
from benchmarks.release import spare_it_large_squares
from benchmarks.systems import case
from benchmarks.timing import timed

NROOTS = 4


def least_budget(module: Any, mf: Any, keywords: dict[str, Any]) -> int:
    try:
        module.run(mf, **{"nroots": NROOTS} | keywords | {"max_memory": 1})
    except adc_generated.MemoryBudgetError as error:
        if found := re.search(r"at least ([\d,]+) MB", str(error)):
            return int(found[1].replace(",", ""))
        raise
    return 1


def measure(name: str, kind: str, method: str, options: str = "{}") -> dict[str, Any]:
    """`options` is JSON: keywords, "rotated", and "direct" to drop the stored atomic integrals.

    "max_memory" may be "least", for the smallest budget that is accepted.
    """
    keywords = case(name).keywords | json.loads(options)
    mf = case(name).mean_field(keywords.pop("rotated", False))
    if keywords.pop("direct", False):
        mf._eri = None
    kinds = {"gap": ("ip", "ea"), "spectrum": ("ip",)}.get(kind, (kind,))
    modules = [import_module(f"adc_generated.{each}_{method}") for each in kinds]
    spare_it_large_squares()
    if keywords.get("max_memory") == "least":
        keywords["max_memory"] = least_budget(modules[0], mf, keywords)
    with timed() as figures:
        if kind == "spectrum":
            omega = np.linspace(10, 45, 400) / HARTREE2EV
            results = [modules[0].spectrum(mf, omega, **keywords)]
        else:
            results = [module.run(mf, **{"nroots": NROOTS} | keywords) for module in modules]
    if "max_memory" in keywords:
        figures["budget_mb"] = keywords["max_memory"]
    figures["products"] = sum(result.sigma_products for result in results)
    figures["converged"] = all(result.converged.all() for result in results)
    figures["package"] = adc_generated.__file__
    if threads := sys.modules.get("adc_generated.base.threads"):  # the release has none
        figures["operations"] = 2 * threads.TALLY.multiplications
    if kind == "spectrum":
        return figures | {"density": results[0].density.tolist()}
    if keywords.get("fno"):
        figures["virtuals"] = results[0].natural_virtuals[0]
    return figures | {
        "energies": [energy for result in results for energy in result.energies],
        "factors": [factor for result in results for factor in result.spectroscopic_factors],
    }


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
