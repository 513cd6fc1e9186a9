"""One-particle density matrices between the ionized or attached states of a closed shell."""

from collections.abc import Iterator

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.matrix.properties import atomic
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.solver.davidson import Roots
from adc_generated.tensors.kernel import Kernel, Method


def transition_kernel(method: Method, reference: str) -> Kernel:
    kernel = method.load_properties(reference).transition_density
    if kernel is None:
        raise InputError(f"spin_orbit needs a closed-shell RHF reference, not {reference.upper()}.")
    return kernel


def transition_densities(
    method: Method, matrices: list[SpinMatrix], roots: Roots
) -> Iterator[tuple[int, int, Array]]:
    """For each pair I <= J, the alpha and the beta <I| p+ q |J> over atomic orbitals.

    The ground state's density is left out where I = J. Both states are the doublet's component
    with an alpha electron removed or added. All ranks call this.
    """
    matrix, count = matrices[0], len(roots.vectors)
    kernel = transition_kernel(method, matrix.ground.reference.kind)
    for first in range(count):
        bra = matrix.state(int(roots.sectors[first]), roots.vectors[first])
        for second in range(first, count):
            ket = matrix.state(int(roots.sectors[second]), roots.vectors[second])
            blocks = kernel(matrix.ground, bra, ket)
            yield first, second, atomic(matrix.ground, blocks, symmetric=False)
