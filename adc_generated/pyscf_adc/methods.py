"""PySCF's names for the methods, and its cheaper transition moments."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from adc_generated.base.errors import InputError
from adc_generated.tensors.kernel import KernelSet, Method, Tensors
from adc_generated.tensors.sliced import Sliced, is_large
from adc_generated.tensors.tensor import Tensor

_NAMES = {"adc(2)": "adc2", "adc(2)-x": "adc2x", "adc(3)": "adc3"}
# The amplitudes of each method: those that M needs, and those that only T does.
_AMPLITUDES = {
    "adc2": (["t1_1", "t2_1"], ["t1_2"]),
    "adc2x": (["t1_1", "t2_1"], ["t1_2", "t2_2"]),
    "adc3": (["t1_1", "t2_1", "t1_2", "t2_2"], ["t1_3_cut2"]),
}


def find_method(kind: str, name: Any, approximate: bool) -> Method:
    if str(name).lower() not in _NAMES:
        raise InputError(
            f"method must be {' or '.join(map(repr, _NAMES))}, not {name!r}. "
            "For ADC(4), use adc_generated.ip_adc4 or ea_adc4."
        )
    method = import_module(f"adc_generated.{kind}_{_NAMES[name.lower()]}").METHOD
    return (_WithApproximateMoments if approximate else _WithWholeSingles)(**vars(method))


def amplitude_names(method: Method, reference: str) -> list[str]:
    of_matrix, of_moments = _AMPLITUDES[method.name]
    names = of_matrix + ([] if isinstance(method, _WithApproximateMoments) else of_moments)
    return [name for name in names if name != "t1_1" or reference == "rohf"]


class _WithWholeSingles(Method):
    """PySCF hands them to its users."""

    def load(self, *arguments: Any, **keywords: Any) -> KernelSet:
        return replace(super().load(*arguments, **keywords), singles=None)


class _WithApproximateMoments(_WithWholeSingles):
    """The generated T, with zero for each amplitude that M does not need. Those are never made."""

    def load(self, *arguments: Any, **keywords: Any) -> KernelSet:
        kernels, dropped = super().load(*arguments, **keywords), _AMPLITUDES[self.name][1]
        whole = kernels.moments

        def moments(ground: Any, *inputs: Tensors) -> Tensors:
            return whole.function(_GroundWithout(ground, dropped), *inputs)

        needs = [need for need in whole.needs if need.name not in dropped]
        return replace(kernels, moments=replace(whole, function=moments, needs=needs))


class _GroundWithout:
    def __init__(self, ground: Any, dropped: list[str]) -> None:
        self._ground, self._dropped = ground, dropped

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ground, name)

    def tensor(self, name: str, spaces: str) -> Tensor:
        ground = self._ground
        if name not in self._dropped:
            return ground.tensor(name, spaces)
        if ground.slicing and is_large(spaces):
            return ground.part(
                Sliced(ground.layout(spaces), ground.spaces.dtype, (0, 2), []), spaces
            )
        return ground.part(Tensor.zeros(ground.layout(spaces)), spaces).stored()
