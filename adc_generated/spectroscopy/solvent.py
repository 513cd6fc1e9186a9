"""Vertical energies in a polarisable continuum.

The states are found in the ground state's reaction field. The solvent's electrons then respond to
each state's change of density, which adds half of that change's energy in their field.
"""

from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any, get_args
from weakref import WeakKeyDictionary

import numpy as np
from pyscf import gto, lib

from adc_generated.base.arrays import Array, IntArray
from adc_generated.base.errors import InputError
from adc_generated.driver.find_states import Solution
from adc_generated.driver.job import Job
from adc_generated.driver.options import RunOptions
from adc_generated.matrix.properties import state_properties
from adc_generated.reference.mean_field import hamiltonian_owner
from adc_generated.results.data import Solvent
from adc_generated.results.records import Saved

_NOISE = 1e-12  # hartree
_BUFFER = 50  # MB of integrals at a time
_DISPERSION = 1.1  # in nonpolar solvents, n^2 for visible light exceeds the static value a little


@dataclass(frozen=True)
class ReactionField:
    pcm: Any
    potential: Array  # on an electron, over atomic orbitals


# The driver knows a ground state by its mean field, so each keeps the same stand-in.
_STAND_INS: WeakKeyDictionary[Any, tuple[Any, Array]] = WeakKeyDictionary()


def permittivities(name: str) -> tuple[float, float]:
    """The static and the optical permittivity of a solvent in PySCF's Minnesota table."""
    from pyscf.solvent import pcm, smd

    try:
        model = pcm.PCM(gto.Mole(), str(name) or "?")
    except RuntimeError:
        close = get_close_matches(str(name).lower(), filter(None, smd.solvent_db))
        advice = f"Did you mean {' or '.join(close)}? " if close else ""
        raise InputError(
            f"Unknown solvent {name!r}. {advice}The names are in pyscf.solvent.smd.solvent_db."
        ) from None
    return float(model.eps), float(model.eps_optical)


def frozen(mf: Any, optical: float | None) -> tuple[Any, ReactionField | None]:
    """A mean field without a solvent, whose Hamiltonian holds the reaction field of `mf`."""
    pcm = getattr(mf, "with_solvent", None)
    _check(pcm, optical)
    if pcm is None:
        return mf, None
    owner = hamiltonian_owner(mf)
    bare = owner.undo_solvent() if hasattr(owner, "with_solvent") else owner.copy()
    bare.mo_coeff, bare.mo_occ, bare.e_tot = mf.mo_coeff, mf.mo_occ, mf.e_tot
    bare.converged, size = mf.converged, mf.mol.nao
    if mf.mo_coeff is None or mf.mo_occ is None or np.shape(mf.mo_coeff)[-2] != size:
        return bare, None  # the driver refuses it, unless it only lends a rank its integrals
    density = np.reshape(mf.make_rdm1(), (-1, size, size)).real.sum(axis=0)
    energy, potential = _rebuilt(pcm, pcm.eps).kernel(density)
    plain, earlier = _STAND_INS.get(mf, (bare, potential))
    if earlier.shape == potential.shape and np.abs(potential - earlier).max() < _NOISE:
        potential = earlier
    core = bare.get_hcore() + potential
    constant = bare.energy_nuc() + energy - np.vdot(density, potential)
    plain.__dict__ = vars(bare) | {"get_hcore": lambda *_: core, "energy_nuc": lambda: constant}
    _STAND_INS[mf] = plain, potential
    return plain, ReactionField(pcm, potential)


def respond(job: Job[RunOptions], solution: Solution, field: ReactionField | None) -> Solution:
    """With the fast response in the energies, and the roots in ascending order again."""
    states, roots = solution.states, solution.roots
    known = vars(states)
    if not job.options.properties:
        kernels = job.method.load_properties(job.reference.kind)
        known = state_properties(kernels, solution.matrices, roots)

    def shifts() -> Solvent:
        assert field
        assert job.options.optical_permittivity
        pcm, optical = field.pcm, job.options.optical_permittivity
        changes = known["density_matrices"].sum(axis=1) - known["ground_density_matrix"].sum(axis=0)
        induced = _rebuilt(pcm, optical)._B_dot_x(changes)
        return Solvent(
            model=pcm.method,
            static_permittivity=float(pcm.eps),
            optical_permittivity=optical,
            static_shifts=np.einsum("rpq,pq->r", changes, field.potential),
            fast_shifts=np.einsum("rpq,rpq->r", changes, induced) / 2,
        )

    solvent = job.ranks.from_first(shifts)
    energies = states.energies + solvent.fast_shifts
    order = np.argsort(energies, kind="stable")
    states = replace(states, energies=energies, solvent=_reordered(solvent, order))
    roots = replace(roots, energies=energies).take(order)
    return replace(solution, states=_reordered(states, order), roots=roots)


def _check(pcm: Any, optical: float | None) -> None:
    if pcm is None:
        if optical is not None:
            raise InputError("optical_permittivity needs a PCM mean field: scf.RHF(mol).PCM().")
    elif type(pcm).__name__ != "PCM":
        raise InputError(
            f"The solvent model {type(pcm).__name__} is not supported. Use scf.RHF(mol).PCM()."
        )
    elif pcm.frozen:
        raise InputError("A frozen PCM solvent is not in equilibrium with the ground state.")
    elif optical is None:
        raise InputError(
            "A PCM mean field needs optical_permittivity, the square of the solvent's refractive "
            "index (1.776 for water): it sets the response to the added or removed electron."
        )
    elif not 1 <= optical <= _DISPERSION * pcm.eps:
        raise InputError(
            f"optical_permittivity must lie between 1 and the solvent's static permittivity, "
            f"{pcm.eps:g}, but is {optical:g}."
        )


def _rebuilt(pcm: Any, permittivity: float) -> Any:
    """The same cavity and model, with nothing cached and nothing shared."""
    limit = lib.current_memory()[0] + _BUFFER
    return pcm.copy().reset().set(eps=permittivity, max_memory=limit, verbose=0)


def _reordered(record: Any, order: IntArray) -> Any:
    """Each field that is annotated with an axis of roots, in the new order."""
    changes = {}
    for field in fields(record):
        saved = next((part for part in get_args(field.type) if isinstance(part, Saved)), Saved())
        value, axes = getattr(record, field.name), saved.axes.split()
        if value is not None and "roots" in axes:
            changes[field.name] = (
                tuple(value[n] for n in order)
                if isinstance(value, tuple)
                else value.take(order, axes.index("roots"))
            )
    return replace(record, **changes)
