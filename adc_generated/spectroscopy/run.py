"""What the entry modules' `run` does: find the states, then add a solvent and spin-orbit levels."""

from dataclasses import replace
from typing import Any

from adc_generated.driver.find_states import solve
from adc_generated.driver.job import open_job
from adc_generated.driver.options import RunOptions
from adc_generated.results.states import States
from adc_generated.spectroscopy import solvent, spin_orbit
from adc_generated.tensors.kernel import Method
from adc_generated.tensors.ranks import Ranks


def run_states(method: Method, mf: Any, options: RunOptions) -> States:
    with Ranks(options.comm).together():
        plain, field = solvent.frozen(mf, options.checked().optical_permittivity)
    with open_job(method, plain, options) as job:
        if job.options.spin_orbit:
            spin_orbit.check(job)
        solution = solve(job)
        if job.options.optical_permittivity is not None:
            solution = solvent.respond(job, solution, field)
        if job.options.spin_orbit:
            return replace(solution.states, spin_orbit=spin_orbit.couple(job, solution))
        return solution.states
