from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.data import nist
from pyscf.hessian import thermo
from result_samples import mean_field
from scipy.spatial.transform import Rotation

from adc_generated import InputError, ensemble, ip_adc2, wigner

# Minima of RHF/STO-3G.
NITROGEN = 1.13385
WATER = "O 0 0 0; H 0 0.75806 0.63580; H 0 -0.75806 0.63580"


def nitrogen(length=NITROGEN):
    return mean_field(f"N 0 0 0; N 0 0 {length}", "sto-3g")


@cache
def water():
    mf = mean_field(WATER, "sto-3g")
    return mf.mol, mf.Hessian().kernel().transpose(0, 2, 1, 3).reshape(9, 9)


def positions(molecules):
    return np.array([mol.atom_coords() for mol in molecules])


def test_band_widths_of_nitrogen_follow_from_gradients_and_frequency():
    step, count = 0.005, 30
    short, middle, long = (nitrogen(NITROGEN + n * step) for n in (-1, 0, 1))
    step /= nist.BOHR
    mass = middle.mol.atom_mass_list(isotope_avg=True)[0] / 2 * nist.AMU2AU
    frequency = np.sqrt((short.e_tot - 2 * middle.e_tot + long.e_tot) / step**2 / mass)
    spread = 1 / np.sqrt(2 * mass * frequency)
    slopes = (ip_adc2.run(long, 4).energies - ip_adc2.run(short, 4).energies) / (2 * step)

    geometries = wigner(middle, count, seed=1)
    reference = ip_adc2.run(middle, 4)
    bands = ensemble(
        geometries, lambda mol: ip_adc2.run(scf.RHF(mol).run(), 4), reference=reference
    )
    assert list(bands.counts) == [count] * 4
    assert bands.widths == pytest.approx(abs(slopes) * spread, rel=2 / np.sqrt(2 * count))
    # Without the sampling error: against the spread of these very bonds.
    bonds = np.linalg.norm(np.diff(positions(geometries), axis=1), axis=2)
    assert bands.widths == pytest.approx(abs(slopes) * bonds.std(ddof=1), rel=0.05)


def test_each_mode_has_its_zero_point_spread_and_the_centre_stays():
    mol, hessian = water()
    analysis = thermo.harmonic_analysis(mol, hessian.reshape(3, 3, 3, 3).transpose(0, 2, 1, 3))
    masses = mol.atom_mass_list(isotope_avg=True)
    steps = positions(wigner(mol, 1500, hessian=hessian)) - mol.atom_coords()
    along = np.einsum("nax,a,kax->nk", steps, masses, analysis["norm_mode"]) * nist.AMU2AU**0.5
    along *= np.sqrt(2 * analysis["freq_wavenumber"] / nist.HARTREE2WAVENUMBER)
    assert np.cov(along.T) == pytest.approx(np.eye(3), abs=0.11)
    assert masses @ steps == pytest.approx(0, abs=1e-10)


def test_the_seed_fixes_the_geometries_and_the_molecule_is_unchanged():
    _, hessian = water()
    mol = gto.M(atom=WATER, symmetry=True, verbose=0)
    few, more, other = (
        wigner(mol, n, hessian=hessian, seed=s) for n, s in [(2, 5), (4, 5), (2, 6)]
    )
    assert positions(few) == pytest.approx(positions(more[:2]), abs=1e-12)
    assert np.abs(positions(few) - positions(other)).max() > 0.01
    assert not few[0].symmetry
    assert (mol.groupname, mol.unit) == ("C2v", "angstrom")
    assert np.array_equal(mol.atom_coords(), water()[0].atom_coords())


def orca_text(elements, coordinates, hessian):
    lines = ["", "$orca_hessian_file", "", "$hessian", "9"]
    for columns in (range(5), range(5, 9)):
        lines.append(" ".join(map(str, columns)))
        lines += [f"{n} " + " ".join(f"{x:.10E}" for x in hessian[n, columns]) for n in range(9)]
    lines += ["", "#", "# The atoms", "$atoms", "3"]
    lines += [f"{e} 1.0 {x} {y} {z}" for e, (x, y, z) in zip(elements, coordinates, strict=True)]
    return "\n".join([*lines, "", "$end"])


def test_hessian_files(tmp_path):
    mol, hessian = water()
    turn = Rotation.from_rotvec([0.3, 1.1, -0.7]).as_matrix()
    turned = np.kron(np.eye(3), turn).T @ hessian @ np.kron(np.eye(3), turn)
    np.save(tmp_path / "h.npy", hessian)
    np.savetxt(tmp_path / "h.txt", hessian, header="water")
    text = orca_text("OHH", mol.atom_coords() @ turn + 1, turned)
    (tmp_path / "h.hess").write_text(text)
    expected = positions(wigner(mol, 2, hessian=hessian))
    for path in tmp_path.iterdir():
        assert positions(wigner(mol, 2, hessian=path)) == pytest.approx(expected, abs=1e-7)
    stretched = orca_text("OHH", 1.1 * mol.atom_coords(), hessian)
    for damaged, cause in [(text[:700], "cut short"), (stretched, "another geometry")]:
        (tmp_path / "h.hess").write_text(damaged)
        with pytest.raises(InputError, match=cause):
            wigner(mol, 2, hessian=tmp_path / "h.hess")


def test_a_hessian_of_something_else_is_refused():
    mol, hessian = water()
    roots = np.repeat(mol.atom_mass_list(), 3) ** 0.5
    swapped = np.kron(np.eye(3), np.eye(3)[[1, 0, 2]])
    for wrong, cause in [
        (swapped @ hessian @ swapped, "same orientation"),
        (hessian / np.outer(roots, roots), "mass-weighted"),
        (hessian / nist.BOHR**2, "hartree/bohr"),
        (np.tril(hessian), "not symmetric"),
        (hessian * np.nan, "not finite"),
        (hessian[:6, :6], "9 by 9"),
        (None, "converged mean field"),
    ]:
        with pytest.raises(InputError, match=cause):
            wigner(mol, 2, hessian=wrong)


def test_a_geometry_off_the_minimum_is_refused_with_its_distance():
    mf = nitrogen(1.17)
    gradient, curvature = mf.Gradients().kernel()[1, 2], mf.Hessian().kernel()[1, 1, 2, 2]
    mass = mf.mol.atom_mass_list(isotope_avg=True)[0] / 2 * nist.AMU2AU
    distance = gradient / curvature * (4 * mass * curvature) ** 0.25
    with pytest.raises(InputError, match=f"far from a minimum: {distance:.2f} zero-point"):
        wigner(mf, 2)
    with pytest.raises(InputError, match=r"not a minimum.*\di/cm"):
        wigner(mean_field("O 0 0 0; H 0 0 0.933; H 0 0 -0.933", "sto-3g"), 2)


def test_what_cannot_be_sampled_is_named():
    for system, count, cause in [
        (nitrogen(), 0, "count must"),
        (gto.M(atom="He"), 1, "at least 2 atoms"),
        (gto.M(atom="He 0 0 0; ghost-He 0 0 1"), 1, "ghost"),
        (scf.ROHF(gto.M(atom="O 0 0 0; H 0 0 1", spin=1, verbose=0)).run(), 1, "no Hessian"),
    ]:
        with pytest.raises(InputError, match=cause):
            wigner(system, count)
