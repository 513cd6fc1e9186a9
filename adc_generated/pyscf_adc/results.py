"""What a calculation leaves behind. Whatever is large or costly is made when it is asked for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from adc_generated.base.arrays import Array
from adc_generated.base.errors import InputError
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.driver.assembly import assemble
from adc_generated.driver.eigenpairs import moments
from adc_generated.driver.find_states import Solution, solve
from adc_generated.driver.job import Job
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.properties import state_properties
from adc_generated.matrix.spin_matrix import SpinMatrix
from adc_generated.pyscf_adc.layout import Orbitals, amplitudes, pieces
from adc_generated.pyscf_adc.methods import amplitude_names
from adc_generated.tensors.kernel import Method


class Result:
    """The ground state. It keeps no tensor: the engine has them still, or makes them again."""

    energy: float

    def __init__(self, mf: Any, job: Job[RunOptions], ip_method: Method) -> None:
        self._mf, self._job, self._ip_method = mf, job, ip_method
        self._orbitals = Orbitals(mf, job.reference)
        self._scf_energy, self._fit = mf.e_tot, getattr(job.mf, "with_df", None)

    def _matrices(self, job: Job[RunOptions]) -> list[SpinMatrix]:
        if self._mf.e_tot != self._scf_energy or getattr(job.mf, "with_df", None) is not self._fit:
            raise InputError("The mean field has changed since this calculation. Run it again.")
        return assemble(job)[1]

    @cached_property
    def amplitudes(self) -> tuple[Any, Any]:
        # IP has the same ground state as EA, and the cheaper matrix.
        matrix = self._matrices(replace(self._job, method=self._ip_method))[0]
        self.energy = matrix.correlation_energy()
        names = amplitude_names(self._ip_method, self._job.reference.kind)
        return amplitudes(matrix.ground, self._orbitals, names)


class ChargedStates(Result):
    """Energies E, eigenvectors U, spectroscopic factors P and their amplitudes X, by column."""

    def __init__(self, mf: Any, job: Job[RunOptions], ip_method: Method, settings: Any) -> None:
        super().__init__(mf, job, ip_method)
        solution, self._settings = solve(job), settings
        self.states, self._roots = solution.states, solution.roots
        self.energy, self.E = self.states.correlation_energy, self.states.energies.copy()
        self._spins = self._roots.sectors // job.blocking.order
        self.U = self._eigenvectors(solution)
        self._by_order: dict[int, dict[str, Any]] = {}
        self.P = self.X = None
        self._moments = self._spectroscopic_amplitudes(solution)
        self._degeneracy = 2 if job.reference.kind == "rhf" else 1  # in P, but not in X
        if settings.compute_properties:
            self.P = self._degeneracy * self.states.spectroscopic_factors
            self.X = self._orbitals.by_spin(self._moments)

    def _eigenvectors(self, solution: Solution) -> Array:
        parts = pieces(self.states.kind, self._orbitals)
        stops = np.cumsum([len(part.entries) for part in parts])
        rows = np.zeros((len(self.E), stops[-1]))
        for row, sector, vector in zip(rows, self._roots.sectors, self._roots.vectors, strict=True):
            spin, irrep = divmod(int(sector), self._job.blocking.order)
            matrix = solution.matrices[spin]
            batch = matrix.tensors(matrix.alone(irrep, vector[None]))
            blocks = {
                spaces: self._orbitals.dense(matrix.ground, batch[spaces][irrep, 0], spaces).ravel()
                for spaces in matrix.sectors[0].packings
            }
            for part, target in zip(parts, np.split(row, stops[:-1]), strict=True):
                if part.spin == spin:
                    target[:] = part.sign * blocks[part.spaces][part.entries]
        return rows.T

    def _spectroscopic_amplitudes(self, solution: Solution) -> list[Array]:
        """Those in `states` will not do: their signs are not the eigenvectors'."""
        reference, result = self._job.reference, []
        signed = moments(solution.matrices, self._roots)
        for n, spin in enumerate(reference.spins):
            active = self._orbitals.active[n]
            turn = np.hstack([spin.occupied, spin.virtual]).T @ reference.overlap @ active
            columns = np.zeros((len(turn), len(signed)))
            for root in np.flatnonzero(self._spins == n):
                columns[:, root] = signed[root] @ turn
            result.append(columns)
        return result

    def compute_dyson_mo(self) -> Any:
        pairs = zip(self._orbitals.active, self._moments, strict=True)
        return self._orbitals.by_spin([orbitals @ x for orbitals, x in pairs])

    def _properties(self, third_order: bool) -> dict[str, Any]:
        job = self._job
        order = 2 + (third_order and job.method.name == "adc3" and job.reference.kind != "rohf")
        if order not in self._by_order:
            options = replace(job.options, properties=True, spin_squares=False, density_order=order)
            job = replace(job, options=options)
            kernels = job.method.load_properties(job.reference.kind)
            self._by_order[order] = state_properties(kernels, self._matrices(job), self._roots)
        return self._by_order[order]

    def make_rdm1(self, with_frozen: bool = True, ao_repr: bool = False) -> Any:
        """The one-particle density matrix of each state. PySCF's CVS stops at second order."""
        states = self._properties(third_order=not self._job.options.core)["density_matrices"]
        by_spin = self._densities(states, with_frozen, ao_repr)
        return self._orbitals.by_spin([list(densities) for densities in by_spin])

    def make_ref_rdm1(self, with_frozen: bool = True, ao_repr: bool = False) -> Any:
        """That of the correlated ground state."""
        ground = self._properties(third_order=True)["ground_density_matrix"]
        return self._orbitals.by_spin(self._densities(ground, with_frozen, ao_repr))

    def _densities(self, atomic: Array, with_frozen: bool, ao_repr: bool) -> list[Array]:
        orbitals, result = self._orbitals.whole if with_frozen else self._orbitals.active, []
        spins = np.moveaxis(atomic, -3, 0) if len(orbitals) == 2 else [atomic.sum(axis=-3)]
        for coefficients, density in zip(orbitals, spins, strict=True):
            dual = self._job.reference.overlap @ coefficients
            molecular = dual.T @ density @ dual
            result.append(coefficients @ molecular @ coefficients.T if ao_repr else molecular)
        return result

    def summary(self, root: int) -> str:
        energy, factor = self.E[root], self._degeneracy * self.states.spectroscopic_factors[root]
        return (
            f"{self._job.method.title} root {root}: {energy:.10f} hartree, "
            f"{energy * EV_PER_HARTREE:.6f} eV, spectroscopic factor {factor:.6f}"
            + ", NOT CONVERGED"
            * (not self.states.converged[root])
        )

    def analyze(self) -> None:
        """Print the large elements of each eigenvector, and the orbitals that make its factor."""
        log = Logger(self._settings.stdout, self._settings.verbose)
        log.note("Orbitals count from 1, frozen ones included.")
        for root in range(len(self.E)):
            log.note("%s", "\n  ".join([self.summary(root), *self._large_parts(root)]))

    def _large_parts(self, root: int) -> Iterator[str]:
        orbitals, vector, spin = self._orbitals, self.U[:, root], int(self._spins[root])
        suffixes = ("", "") if len(orbitals.numbers) == 1 else ("(a)", "(b)")
        for part in pieces(self.states.kind, orbitals):
            values, vector = np.split(vector, [len(part.entries)])
            numbers = [orbitals.of(part.spin, space) + 1 for space in part.spaces]
            for n in np.flatnonzero(np.abs(values) > self._settings.evec_print_tol):
                index = np.unravel_index(part.entries[n], tuple(map(len, numbers)))
                names = (
                    f"{'hole' if space in 'oO' else 'particle'} {own[i]}"
                    + suffixes[part.spin ^ space.isupper()]
                    for space, own, i in zip(part.spaces, numbers, index, strict=True)
                )
                yield f"{values[n]:+.4f}  {', '.join(names)}"
        shares = self._degeneracy * self._moments[spin][:, root] ** 2
        for number, share in zip(orbitals.numbers[spin], shares, strict=True):
            if share > self._settings.spec_factor_print_tol:
                yield f"{share:7.4f}  of the factor from orbital {number + 1}{suffixes[spin]}"
