"""Plans that send a small molecule down the paths of a large one."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import adc_generated
from adc_generated.driver import assembly, plan
from adc_generated.driver.workload import Savings, Workload
from adc_generated.integrals.workspace import Workspace


@contextmanager
def forced(thickness=2, spills_factors=False, folds=False, tile_room=300, fresh=True, **changes):
    """Yields the list of the plans made. The solver's slices are thinner than the set-up's."""
    plans = []

    def make_plan(work):
        savings = [Savings(True, spills_factors, folds)]
        with mock.patch.object(Workload, "possible_savings", lambda _: savings):
            made = plan.make_plan(work)
        values = {
            "preparing": plan.Stage(Workspace(1500 * thickness, 1), thickness),
            "solving": plan.Stage(Workspace(3000, 1), max(1, thickness - 1)),
            "tile_room": tile_room,
            "batch": 3,
            "stores_coupling": False,
            "remakes_doubles": replace(work, savings=savings[0]).can_remake_doubles,
        }
        plans.append(replace(made, **values | changes))
        return plans[-1]

    if fresh:
        adc_generated.release_memory()
    with mock.patch.object(assembly, "make_plan", make_plan):
        yield plans
