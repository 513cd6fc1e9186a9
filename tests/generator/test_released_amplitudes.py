"""Checkpoints of release 4abe1b1 name each quantity by a digest that must still lead to it."""

from importlib import import_module

import pytest

from adc_generated.driver.released_amplitudes import RELEASED_EQUATIONS

COMMON = ["density", "energy_2", "energy_3", "ladder_t2_1", "t1_2", "t1_3_cut2", "t2_1", "t2_2"]
FOURTH_ORDER = ["energy_4", "t1_3", "t2_3", "t3_2"]
RELEASED = {"rhf": COMMON + FOURTH_ORDER, "uhf": COMMON + FOURTH_ORDER, "rohf": [*COMMON, "t1_1"]}


def digest(reference, name):
    return import_module(f"adc_generated.kernels.{reference}.ground.{name}").KERNEL.equations


def test_every_released_quantity_still_has_its_equations():
    today = {digest(reference, name) for reference, names in RELEASED.items() for name in names}
    assert set(RELEASED_EQUATIONS.values()) == today


@pytest.mark.parametrize("name", ["t2_2", "t1_3_cut2", "energy_3", "density"])
def test_a_digest_tells_the_references_apart(name):
    assert len({digest(reference, name) for reference in RELEASED}) == 3
