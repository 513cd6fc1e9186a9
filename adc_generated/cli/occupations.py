"""Which of an FCIDUMP's orbitals are occupied. The file does not say, and any order is in use."""

import numpy as np

from adc_generated.base.arrays import Array
from adc_generated.cli.readers.fcidump import Hamiltonian
from adc_generated.integrals.pairs import pair_address

_STATIONARY = 1e-3  # the largest orbital gradient of a solution that another program converged
_REFILLS = 10


def likely_occupations(hamiltonian: Hamiltonian, electrons: tuple[int, int]) -> tuple[Array, bool]:
    """For each spin, 1 or 0 by orbital; and whether that solves the RHF or ROHF equations."""
    core, integrals = hamiltonian.one_electron, hamiltonian.two_electron
    size = len(core)
    pairs = pair_address(*np.indices((size, size)))
    # By k, the potentials (pq|kk) and (pk|kq) of one electron.
    coulomb = np.array([integrals[pair_address(pairs, row[k])] for k, row in enumerate(pairs)])
    exchange = np.array([integrals[pair_address(row[:, None], row)] for row in pairs])

    # The Fock matrix is linear in the occupations, and diagonal in canonical orbitals.
    p, q = np.tril_indices(size, -1)
    equations = np.vstack([(coulomb[:, p, q] - exchange[:, p, q] / 2).T, np.ones(size)])
    fitted = np.linalg.lstsq(equations, np.append(-core[p, q], sum(electrons)), rcond=1e-8)[0]

    trials = []
    for levels in (-fitted, core.diagonal(), np.arange(size)):
        for _ in range(_REFILLS):
            places = np.argsort(np.argsort(levels, kind="stable"))
            filled = (places < np.array(electrons)[:, None]).astype(float)
            focks = (
                core + np.tensordot(filled.sum(0), coulomb, 1) - np.tensordot(filled, exchange, 1)
            )
            gradient = np.sum(focks * (filled[:, :, None] - filled[:, None, :]), axis=0)
            diagonals = np.einsum("spp->sp", focks)
            energy = np.sum(filled * (core.diagonal() + diagonals)) / 2
            # Filling whole irreps is stationary too, but leaves holes far below the electrons.
            highest = diagonals.max(axis=1, where=filled > 0, initial=-np.inf)
            has_hole = np.any((diagonals < highest[:, None]) & (filled == 0))
            trials.append((has_hole or np.abs(gradient).max() > _STATIONARY, energy, filled))
            levels = diagonals.mean(axis=0)
    fails, _, filled = min(trials, key=lambda trial: trial[:2])
    return filled, not fails
