"""One timed command, from file to table: python -m benchmarks.command ARGUMENTS OF adc."""

import io
import json
import sys
import time
from contextlib import redirect_stdout
from typing import Any
from unittest import mock


def measure(words: list[str]) -> dict[str, Any]:
    start = time.perf_counter()  # a user waits for the imports too
    from adc_generated.cli import calculation
    from adc_generated.cli.main import main
    from benchmarks.timing import timed

    record: dict[str, Any] = {}
    correlate = calculation.correlate

    def watched(job: Any, *arguments: Any) -> Any:
        with timed() as figures:
            results = correlate(job, *arguments)
        record.update(
            functions=int(job.system.mol.nao),
            adc_seconds=figures["seconds"],
            added_mb=figures["added_mb"],
            budget_mb=job.budget,
            scratch_mb=round(8e-6 * max(plan.scratch for plan in job.plans)),
            converged=all(result.converged.all() for result in results),
            energies=[result.energies.tolist() for result in results],
        )
        return results

    with mock.patch.object(calculation, "correlate", watched), redirect_stdout(io.StringIO()):
        if status := main(words):
            sys.exit(status)
    return record | {"seconds": round(time.perf_counter() - start, 1)}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1:])))
