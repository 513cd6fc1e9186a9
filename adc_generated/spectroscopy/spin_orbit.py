"""Spin-orbit levels of a closed shell's ions, by interaction among the computed doublets."""

import numpy as np
from scipy.linalg import null_space

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError, warn
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.driver.eigenpairs import moments
from adc_generated.driver.find_states import Solution
from adc_generated.driver.job import Job
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.transition_densities import transition_densities, transition_kernel
from adc_generated.reference.orbitals import SpinOrbitals
from adc_generated.results.data import SpinOrbit
from adc_generated.results.states import States
from adc_generated.spectroscopy.spin_orbit_operator import mean_field_operator

SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
MAIN_LINE = 0.3  # the least weight of the 1h or 1p class, for a root to stand for an orbital
STRONG_MIXING = 0.1  # a coupling over its energy gap
FAINTEST_COUPLING = 1e-6  # hartree


def check(job: Job[RunOptions]) -> None:
    transition_kernel(job.method, job.reference.kind)  # refuses an open shell
    if job.reference.is_model:
        raise InputError("spin_orbit needs a molecule's own basis, not a model Hamiltonian.")
    if job.reference.mol.has_ecp():
        raise InputError(
            "spin_orbit cannot be used with an ECP or a pseudopotential. Use an all-electron "
            "basis, with .sfx2c1e()."
        )
    if job.options.irrep:
        raise InputError("spin_orbit couples states of different symmetry; leave out irrep.")


def couple(job: Job[RunOptions], solution: Solution) -> SpinOrbit:
    """All ranks call this together."""
    states, count = solution.states, len(solution.states.energies)
    orbitals = job.reference.spins[0]
    occupied = np.hstack([orbitals.frozen_occupied, orbitals.occupied])
    x2c = getattr(job.mf, "with_x2c", None)
    operator = job.ranks.from_first(
        lambda: mean_field_operator(job.reference.mol, 2 * occupied @ occupied.T, x2c)
    )
    _warn_of_missing_partners(states, orbitals, operator)

    # By Wigner and Eckart, <I M| i A.s |J M'> = i coupling[I, J] . <M|s|M'>. The densities are of
    # M = -1/2 where an alpha electron is removed, and of M = +1/2 where one is added.
    coupling, sign = np.zeros((3, count, count)), -1 if states.kind == "ip" else 1
    for bra, ket, density in transition_densities(job.method, solution.matrices, solution.roots):
        coupling[:, bra, ket] = sign * np.tensordot(operator, density[0] - density[1])
    coupling -= coupling.swapaxes(1, 2)
    hamiltonian = np.diag(states.energies.repeat(2)) + 1j * sum(map(np.kron, coupling, SPIN))
    energies, vectors = np.linalg.eigh(hamiltonian)
    vectors = vectors.reshape(count, 2, count, 2)  # root, its spin; pair, its member
    amplitudes = np.einsum("rp,rslm->lpsm", moments(solution.matrices, solution.roots), vectors)
    by_orbital = np.sum(np.abs(amplitudes) ** 2, axis=(2, 3)) / 2
    levels = SpinOrbit(
        energies=energies[::2],
        intensities=by_orbital.sum(axis=1),
        composition=np.sum(np.abs(vectors) ** 2, axis=(1, 3)).T / 2,
        orbital_intensities=by_orbital,
    )
    return job.ranks.broadcast(levels)


def _warn_of_missing_partners(states: States, orbitals: SpinOrbitals, operator: Array) -> None:
    """Koopmans's picture of how the main lines would mix with those that were not computed."""
    main = np.flatnonzero(states.primary_weights > MAIN_LINE)
    if not main.size:
        return
    holes, particles = np.hsplit(
        np.array(states.spectroscopic_amplitudes)[main], [len(orbitals.occupied_energies)]
    )
    found, basis, energies = (
        (holes, orbitals.occupied, orbitals.occupied_energies)
        if states.kind == "ip"
        else (particles, orbitals.virtual, orbitals.virtual_energies)
    )
    found = found / np.linalg.norm(found, axis=1, keepdims=True)
    rest = null_space(found, rcond=0.1)
    rest_energies, turn = np.linalg.eigh(rest.T * energies @ rest)
    couplings = np.linalg.norm(found @ basis.T @ operator @ basis @ rest @ turn, axis=0) / 2
    gaps = np.abs((found**2 @ energies)[:, None] - rest_energies)
    strong = couplings * (couplings > STRONG_MIXING * gaps + FAINTEST_COUPLING)
    if strong.any():
        advice = ", with the whole shell in core" if orbitals.core_count else ""
        warn(
            f"nroots={len(states.energies)} cuts through a set of states that spin-orbit coupling "
            f"mixes: root {main[strong.max(axis=1).argmax()]} couples by about "
            f"{strong.max() * EV_PER_HARTREE:.2g} eV to a nearby state that was not computed. "
            f"Ask for more roots{advice}."
        )
