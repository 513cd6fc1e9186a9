"""States made from a mean field alone, so that results are tested apart from the solver."""

from dataclasses import replace
from functools import cache

import numpy as np
from pyscf import gto, scf

from adc_generated.results.states import Configuration, States

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
FACTOR = 0.9


@cache
def mean_field(atom=WATER, basis="6-31g", spin=0, unrestricted=False, cart=False, ecp=None):
    mol = gto.M(atom=atom, basis=basis, spin=spin, cart=cart, ecp=ecp, verbose=0)
    return (scf.UHF if spin or unrestricted else scf.RHF)(mol).run(conv_tol=1e-11)


def koopmans_states(mf, nroots=3, properties=False):
    """The highest occupied orbitals as ionized states, each with the factor FACTOR."""
    restricted = mf.mo_coeff[0].ndim == 1
    nao = mf.mol.nao
    coefficients = np.reshape(mf.mo_coeff, (-1, nao, nao))
    levels = np.reshape(mf.mo_energy, (-1, nao))
    counts = mf.mol.nelec[: len(levels)]
    suffixes = [""] if restricted else ["(a)", "(b)"]
    names = tuple(
        tuple(
            (f"HOMO{p - count + 1:+}" if p < count else f"LUMO{p - count:+}").removesuffix("+0")
            + suffix
            for p in range(nao)
        )
        for count, suffix in zip(counts, suffixes, strict=True)
    )
    holes = [(spin, p) for spin, count in enumerate(counts) for p in range(count)]
    holes = sorted(holes, key=lambda hole: -levels[hole])[:nroots]
    orbitals = np.array([coefficients[spin][:, p] for spin, p in holes]).T

    extras = {}
    if properties:
        ground = np.array([mf.make_rdm1() / 2] * 2) if restricted else np.array(mf.make_rdm1())
        densities = np.array([ground] * nroots)
        for root, (spin, _) in enumerate(holes):
            densities[root, spin] -= np.outer(orbitals[:, root], orbitals[:, root])
        extras = {
            "density_matrices": densities,
            "ground_density_matrix": ground,
            "overlap": mf.get_ovlp(),
            "dipole_moments": np.array(
                [scf.hf.dip_moment(mf.mol, dm, unit="au", verbose=0) for dm in densities]
            ),
            "ground_dipole_moment": mf.dip_moment(unit="au", verbose=0),
            "spin_squares": np.full(nroots, 0.75),
        }
    return States(
        kind="ip",
        method="adc2",
        reference="rhf" if restricted else "uhf",
        energies=np.array([-levels[hole] for hole in holes]),
        spectroscopic_factors=np.full(nroots, FACTOR),
        converged=np.full(nroots, True),
        residual_norms=np.full(nroots, 3e-7),
        correlation_energy=-0.125,
        scf_energy=mf.e_tot,
        spins=tuple(None if restricted else ("alpha", "beta")[spin] for spin, _ in holes),
        irreps=(None,) * nroots,
        primary_weights=np.full(nroots, 0.85),
        configurations=tuple(
            (
                Configuration((names[spin][p],), (), 0.85),
                Configuration((names[spin][p], names[0][0]), (names[0][-1],), 0.12),
            )
            for spin, p in holes
        ),
        spectroscopic_amplitudes=tuple(np.sqrt(FACTOR) * np.eye(nao)[p] for _, p in holes),
        orbital_numbers=(np.arange(nao),) * len(levels),
        orbital_names=tuple(tuple(name.split("(")[0] for name in spin) for spin in names),
        dyson_orbitals=np.sqrt(FACTOR) * orbitals,
        sigma_products=17,
        inputs={"nroots": nroots, "frozen": None, "tol": 1e-5},
        mol=mf.mol,
        **extras,
    )


def labelled_states():
    labels = ("1a1", "2a1", "1b2", "3a1", "1πu", *(f"{n}a1" for n in range(4, 12)))
    states = koopmans_states(mean_field())
    return replace(states, point_group="C2v", atoms=("O1", "", "H2"), orbital_labels=(labels,))
