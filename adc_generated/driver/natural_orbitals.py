"""The leading natural virtual orbitals of some states, and a job that works in them."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from adc_generated.base.arrays import Array, IntArray
from adc_generated.driver.analysis import Labels, declared_labels, strongest
from adc_generated.driver.blocking import Blocking
from adc_generated.driver.job import Job
from adc_generated.driver.options import RunOptions
from adc_generated.reference.orbitals import Reference, SpinOrbitals
from adc_generated.results.states import Configuration

_SAME_OCCUPATION = 2e-3  # relative; such orbitals are kept or dropped together
_SAME_ORBITAL = 0.9  # the squared overlap from which an orbital goes by a canonical one's name


def state_labels(job: Job[RunOptions]) -> Labels:
    """Those of the group that was found, unless the mean field declares a larger one."""
    labels = Labels.of(job.blocking.symmetry)
    declared = job.options.point_group == "auto" and declared_labels(job.reference)
    if not declared or len(declared.names) <= len(labels.names) or job.options.irrep:
        return labels
    if isinstance(job.blocking, _NaturalBlocking):
        pairs = zip(declared.irreps, job.blocking.symmetry.turns, strict=True)
        return declared._replace(irreps=[ids[np.abs(turn).argmax(axis=1)] for ids, turn in pairs])
    return declared


def leading_virtuals(
    job: Job[RunOptions], ground: Array, changes: Sequence[Array], threshold: float
) -> list[Array]:
    """For each spin, the kept orbitals as columns over the adapted virtual ones.

    Densities are alpha and beta matrices over atomic orbitals. Each of `changes` must be that of
    a whole level: the absolute values of its members' would not add up to anything symmetric.
    """
    rotations, spins = [], job.blocking.symmetry.spins
    for n, (spin, labels) in enumerate(zip(spins, state_labels(job).irreps, strict=True)):
        dual = job.reference.overlap @ spin.virtual
        density = dual.T @ ground[n] @ dual
        for change in changes:
            # An RHF root stands for both spin components of a doublet.
            own = change.sum(axis=0) if len(spins) == 1 else change[n]
            values, vectors = np.linalg.eigh(dual.T @ own @ dual)
            density += vectors * np.abs(values) @ vectors.T
        # An open shell's empty partners take the particle of its lowest satellites.
        empty = dual.T @ spins[-1 - n].occupied
        density += empty @ empty.T
        kinds = (8 * labels + spin.irreps)[len(spin.occupied_energies) :]
        rotations.append(_leading(2 * density, spin.virtual_energies, kinds, threshold))
    return rotations


def _leading(density: Array, energies: Array, kinds: IntArray, threshold: float) -> Array:
    """Canonical among themselves, in ascending order, and each of one kind."""
    blocks = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    occupations, naturals = np.empty(len(kinds)), np.zeros_like(density)
    for block in blocks:
        square = np.ix_(block, block)
        occupations[block], naturals[square] = np.linalg.eigh(density[square])
    least = min(threshold, occupations.max(initial=0))
    for occupation in np.sort(occupations)[::-1]:
        if least * (1 - _SAME_OCCUPATION) < occupation < least:
            least = occupation
    is_kept = occupations >= least
    for block in blocks:
        kept = naturals[:, block[is_kept[block]]]
        naturals[:, block[is_kept[block]]] = kept @ np.linalg.eigh(kept.T * energies @ kept)[1]
    kept = naturals[:, is_kept]
    return kept[:, np.argsort(energies @ kept**2, kind="stable")]


class _NaturalBlocking(Blocking):
    """Its turns have fewer rows than columns."""

    @cached_property
    def digest(self) -> str:
        parts = (*self.symmetry.turns, self.reduced)
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def in_orbitals(job: Job[RunOptions], rotations: Sequence[Array]) -> Job[RunOptions]:
    """The reference stays the mean field's, to which the turns lead back."""
    symmetry = job.blocking.symmetry
    spins = tuple(map(_truncated, symmetry.spins, rotations))
    turns = tuple(
        block_diag(np.eye(len(spin.occupied_energies)), rotation.T) @ turn
        for spin, rotation, turn in zip(spins, rotations, symmetry.turns, strict=True)
    )
    blocking = _NaturalBlocking(
        replace(symmetry, spins=spins, turns=turns), job.blocking.group, job.blocking.reduced
    )
    return replace(job, blocking=blocking, checkpoint=job.checkpoint.within(blocking.digest))


def _truncated(spin: SpinOrbitals, rotation: Array) -> SpinOrbitals:
    assert spin.irreps is not None
    count, weights = len(spin.occupied_energies), rotation.T**2
    nearest = np.array([count + row.argmax() for row in weights], np.intp)
    names = [
        spin.names[place] if row.max() > _SAME_ORBITAL else f"NV{n}"
        for n, (place, row) in enumerate(zip(nearest, weights, strict=True), 1)
    ]
    places = np.append(np.arange(count), nearest)
    return replace(
        spin,
        virtual=spin.virtual @ rotation,
        virtual_energies=weights @ spin.virtual_energies,
        fock_ov=spin.fock_ov @ rotation,
        numbers=spin.numbers[places],
        names=(*spin.names[:count], *names),
        irreps=spin.irreps[places],
    )


def renamed_main_part(
    reference: Reference, leading: Sequence[Configuration], main_part: Array
) -> tuple[Configuration, ...]:
    """The leading configurations, with the 1h or 1p ones in the mean field's own orbitals."""
    suffixes = ("",) if reference.kind == "rhf" else ("(a)", "(b)")
    sides: list[tuple[tuple[str, ...], tuple[str, ...]]] = [
        ((name + suffix,), ()) if n < len(spin.occupied_energies) else ((), (name + suffix,))
        for spin, suffix in zip(reference.spins, suffixes, strict=True)
        for n, name in enumerate(spin.names)
    ]
    found = [Configuration(*side, float(x**2)) for side, x in zip(sides, main_part, strict=True)]
    return strongest(found + [each for each in leading if each.holes and each.particles])
