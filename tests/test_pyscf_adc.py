"""One script runs through pyscf.adc and through the adapter, and all that it gets is compared."""

import io
from functools import cache

import numpy as np
import pytest
from pyscf import adc as peer
from pyscf import df, dft, gto, scf
from pyscf.pbc import gto as crystals
from pyscf.pbc import scf as crystal_scf
from symmetric_molecules import mean_field

from adc_generated import AdcWarning, ConvergenceWarning, InputError, MemoryBudgetError, ip_adc2
from adc_generated import pyscf_adc as ours
from adc_generated.driver import blocking
from adc_generated.matrix.ground_state import LATEST

pytestmark = pytest.mark.filterwarnings("error::adc_generated.AdcWarning")

TIGHT = {"conv_tol": 1e-12, "tol_residual": 1e-7, "max_cycle": 200}
FROZEN = {"water": [0, 12], "water cation": ([0, 11, 12], [0, 12])}


@cache
def field(name):
    """In a random orientation."""
    mf = mean_field(name, seed=3)
    return mf.run(mf.make_rdm1(), conv_tol_grad=1e-9)


@pytest.fixture(autouse=True)
def blocked(monkeypatch):
    """Even these small tensors are blocked by irrep."""
    monkeypatch.setattr(blocking, "_LEAST_BLOCK", 0)


def script(adc, mf, frozen=None, auxbasis=None, nroots=2, **settings):
    calculation = adc.ADC(mf, frozen=frozen)
    if auxbasis:
        calculation = calculation.density_fit(auxbasis)
    for name, value in (TIGHT | settings).items():
        setattr(calculation, name, value)
    e, v, p, x = calculation.kernel(nroots=nroots)
    calculation.analyze()
    names = ("e_corr", "t1", "t2", "mo_coeff", "scf_energy")
    got = {name: getattr(calculation, name) for name in names}
    got |= {"e": e, "v": v, "p": p, "x": x, "mask": calculation.get_frozen_mask()}
    got["dyson"] = calculation.compute_dyson_mo()
    if (
        isinstance(calculation, peer.radc.RADC)
        and calculation.ncvs
        and calculation.method == "adc(3)"
    ):
        got |= moments_of_uadc(mf, got["x"], auxbasis, settings)
    return calculation, got


def moments_of_uadc(mf, restricted, auxbasis, settings):
    """PySCF's restricted CVS-ADC(3) moments differ from its unrestricted ones, which are ours."""
    _, got = script(peer, mf.to_uhf(), None, auxbasis, **settings | {"nroots": 1})
    x = sum(got["x"])  # whichever mixture of the two spins the root is
    x *= np.sqrt(got["p"]) / np.linalg.norm(x) * np.sign(np.vdot(x, restricted))
    assert_same(x, restricted, tolerance=1e-4)
    return {"x": x, "p": 2 * got["p"], "dyson": mf.mo_coeff @ x}


def assert_same(mine, theirs, tolerance=2e-6, signs=1, where=""):
    """The same nesting of the same containers, with the same shapes and numbers."""
    if isinstance(theirs, tuple | list):
        assert (type(mine), len(mine)) == (type(theirs), len(theirs)), where
        for n, pair in enumerate(zip(mine, theirs, strict=True)):
            assert_same(*pair, tolerance, signs, f"{where}[{n}]")
    elif theirs is None:
        assert mine is None, where
    else:
        assert np.shape(mine) == np.shape(theirs), where
        np.testing.assert_allclose(
            mine * signs, 1 * np.array(theirs), rtol=0, atol=tolerance, err_msg=where
        )


def assert_same_results(mine, theirs):
    """One sign for each root serves its eigenvector, amplitudes and Dyson orbital alike."""
    signs = np.sign(np.sum(mine["v"] * theirs["v"], axis=0))
    for name, value in theirs.items():
        assert_same(
            mine[name], value, signs=signs if name in ("v", "x", "dyson") else 1, where=name
        )


def as_pyscf_scales_it(calculation, vectors, mf):
    """It weights the ground state's correlation density; see docs/pyscf.md."""
    occupations = np.array(mf.mo_occ)
    is_primary = occupations > 0 if calculation.method_type == "ip" else occupations == 0
    count = np.sum(is_primary & np.array(calculation.get_frozen_mask()))
    count = (calculation.ncvs or 0) * occupations.ndim or count
    rest = 1 - np.sum(vectors[:count] ** 2, axis=0)
    mean_field = occupations[..., None] * np.eye(occupations.shape[-1])
    # With CVS, the states' densities hold that of the ground state to second order only.
    ground = (
        ours.ADC(mf).set(with_df=calculation.with_df).run() if calculation.ncvs else calculation
    )
    correlation = np.array(ground.make_ref_rdm1()) - mean_field
    return np.array(calculation.make_rdm1()) - np.einsum("r,...pq->...rpq", rest, correlation)


@pytest.mark.parametrize("name", FROZEN)
@pytest.mark.parametrize("process", ["ip", "ea", "cvs"])
@pytest.mark.parametrize(
    ("method", "auxbasis"),
    [("adc(2)", "cc-pvdz-ri"), ("adc(2)-x", None), ("adc(3)", None), ("adc(3)", "cc-pvdz-ri")],
)
def test_one_script_gets_the_same_from_both(name, process, method, auxbasis):
    mf, settings = field(name), {"method": method, "auxbasis": auxbasis}
    if process == "cvs":
        settings |= {"ncvs": 1, "nroots": 1 if name == "water" else 2}
    else:
        settings |= {"method_type": process, "frozen": FROZEN[name]}
    (mine, got), (theirs, expected) = (script(adc, mf, **settings) for adc in (ours, peer))
    assert_same_results(got, expected)
    assert_same(mine.make_ref_rdm1(), theirs.make_ref_rdm1())
    assert_same(as_pyscf_scales_it(mine, got["v"], mf), np.array(theirs.make_rdm1()))


@pytest.mark.parametrize("name", FROZEN)
@pytest.mark.parametrize("process", [{}, {"method_type": "ea"}, {"ncvs": 1}], ids=str)
@pytest.mark.parametrize("method", ["adc(2)", "adc(2)-x", "adc(3)"])
def test_approximate_transition_moments(name, process, method):
    settings = {"method": method, "approx_trans_moments": True, "nroots": 1, **process}
    LATEST.clear()
    assert_same_results(*(script(adc, field(name), **settings)[1] for adc in (ours, peer)))


@pytest.mark.parametrize("name", FROZEN)
def test_several_core_orbitals_above_a_frozen_one(name):
    settings = {"ncvs": 2, "frozen": 1 if name == "water" else (1, 1)}
    assert_same_results(*(script(adc, field(name), **settings)[1] for adc in (ours, peer)))


def test_three_core_orbitals_have_pyscfs_order_of_pairs():
    mf = field("water cation")
    assert_same_results(*(script(adc, mf, ncvs=3)[1] for adc in (ours, peer)))


@pytest.mark.parametrize("name", FROZEN)
def test_the_steps_one_at_a_time(name):
    def steps(adc):
        calculation = adc.ADC(field(name)).set(method="ADC(2)-X", **TIGHT)
        assert (calculation.e_corr, calculation.t1, calculation.t2) == (None, None, None)
        got = [calculation.kernel_gs()]
        for step in (calculation.ip_adc, calculation.ea_adc):
            e, v, p, _, states = step(nroots=1)
            got.append(
                (e, abs(v), p, states.E, np.abs(states.X), np.abs(states.compute_dyson_mo()))
            )
        calculation.set(ncvs=1, compute_properties=False)
        e, _, p, x, _ = calculation.ip_cvs_adc()
        return [*got, (e, p, x, calculation.e_corr)]

    assert_same(steps(ours), steps(peer))


@pytest.mark.parametrize("name", FROZEN)
def test_densities_with_and_without_frozen_orbitals_in_either_basis(name):
    pair = [script(adc, field(name), FROZEN[name])[0] for adc in (ours, peer)]
    for form in np.ndindex(2, 2):
        assert_same(*(calculation.make_ref_rdm1(*form) for calculation in pair))
        assert_same(*(calculation.make_rdm1(*form) for calculation in pair), tolerance=3e-3)


def test_orbitals_that_mix_irreps_are_the_mean_fields_own():
    """The pi levels of a tilted molecule, in which the kernels use other orbitals."""
    mf = field("hydrogen fluoride")
    (_, mine), (_, theirs) = (script(adc, mf, nroots=3) for adc in (ours, peer))
    assert_same([mine["t1"], mine["t2"]], [theirs["t1"], theirs["t2"]])
    mixing = np.linalg.lstsq(mine["v"], theirs["v"], rcond=None)[0]  # within the degenerate pair
    for name in ("v", "x", "dyson"):
        assert_same(mine[name] @ mixing, theirs[name], where=name)


def test_uadc_of_a_closed_shell():
    mine, theirs = (adc.UADC(field("water"), [1, 1]).set(**TIGHT).kernel(2) for adc in (ours, peer))
    assert_same([mine[0], mine[2]], [theirs[0], theirs[2]])
    assert mine[1].shape == theirs[1].shape


def test_a_tuple_names_orbitals_for_radc():
    assert_same(*(adc.RADC(field("water"), (0, 1)).kernel_gs() for adc in (ours, peer)))


def test_rohf_has_pyscfs_shapes_and_our_numbers():
    mf = field("amidogen")
    (calculation, mine), (_, theirs) = (script(adc, mf) for adc in (ours, peer))
    theirs["mo_coeff"] = tuple(theirs["mo_coeff"])
    assert_same(list(mine.values()), list(theirs.values()), tolerance=10)
    assert mine["e"] == pytest.approx(ip_adc2.run(mf, 2).energies, abs=1e-7)
    assert_same(mine["e_corr"], theirs["e_corr"])
    for spin in (0, 1):  # semicanonical orbitals have signs of their own
        assert_same(abs(mine["t1"][2][spin]), abs(theirs["t1"][2][spin]))
        assert_same(mine["mo_coeff"][spin] @ mine["x"][spin], mine["dyson"][spin])
    densities = calculation.set(method="adc(3)").run(2).make_rdm1()
    assert np.einsum("srpp->r", densities) == pytest.approx([8, 8])


@pytest.mark.parametrize("kind", [scf.UHF, scf.ROHF])
def test_one_electron(kind):
    mf = kind(gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", charge=1, spin=1, verbose=0)).run()
    e, v, p, _ = ours.ADC(mf).kernel()
    assert_same([e, abs(v), p], [np.array([mf.energy_nuc() - mf.e_tot]), np.eye(1), np.ones(1)])


def test_each_way_to_name_a_fit():
    mf = field("water")
    fitted = mf.density_fit("cc-pvdz-ri").run(conv_tol=1e-13, conv_tol_grad=1e-9)

    def energies(adc):
        calculations = (
            adc.ADC(fitted),
            adc.ADC(fitted).density_fit(),
            adc.ADC(fitted).density_fit("weigend"),
            adc.ADC(mf).density_fit(with_df=df.DF(mf.mol, "weigend")),
        )
        return [calculation.kernel_gs()[0] for calculation in calculations]

    assert_same(energies(ours), energies(peer), tolerance=1e-8)
    automatic = ip_adc2.run(mf, auxbasis="auto").correlation_energy
    assert ours.ADC(mf).density_fit().run().e_corr == pytest.approx(automatic, abs=1e-12)


def test_analyze_names_what_is_large():
    printed = io.StringIO()
    calculation = ours.ADC(field("water cation"), (1, 1)).set(stdout=printed, verbose=3)
    e, v, _, x = calculation.set(evec_print_tol=0.05).kernel()
    calculation.analyze()
    text = printed.getvalue()
    assert f"{e[0]:.10f}" in text
    assert f"{v[4 + 2, 0]:+.4f}  hole 4(b)\n" in text
    assert text.count("  hole ") == np.sum(abs(v) > 0.05) > 1
    assert f"{np.max(np.square(x)):.4f}  of the factor from orbital" in text


def test_settings_reach_the_solver():
    def residual(**settings):
        calculation = ours.ADC(field("water")).set(method="adc(3)", **settings)
        return calculation.ea_adc()[-1].states.residual_norms[0]

    assert residual() < 1e-5
    assert max(residual(conv_tol=1e-20), residual(tol_residual=1e-10)) < 1e-10
    with pytest.warns(ConvergenceWarning):
        residual(max_cycle=1)
    with pytest.raises(MemoryBudgetError):
        residual(max_memory=0.001)


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda a: a.set(method_type="ee").kernel(), "no EE-ADC"),
        (lambda a: a.ee_adc(2), "no EE-ADC"),
        (lambda a: a.set(method_type="dip").kernel(), "method_type must"),
        (lambda a: a.set(method="adc(4)").kernel(), "ip_adc4"),
        (lambda a: a.kernel(guess=np.ones(3)), "guess cannot"),
        (lambda a: a.kernel_gs(eris=object()), "eris cannot"),
        (lambda a: a.set(if_naf=True), "natural auxiliary"),
        (lambda a: a.set(compute_spin_square=True), "properties=True"),
        (lambda a: a.set(nroots=3), "nroots cannot be set"),
        (lambda a: a.set(t2=None), "t2 cannot be set"),
        (lambda a: a.set(conv_tol=0).kernel(), "conv_tol"),
        (lambda a: a.set(ncvs=6).kernel(), "ncvs=6 exceeds"),
        (lambda a: a.ip_cvs_adc(), "ncvs must"),
        (lambda a: a.make_rdm1(), "Call kernel first"),
        (lambda a: a.set(with_df="weigend").kernel(), "with_df must"),
        (lambda a: a.density_fit("weigend", df.DF(a.mol)), "not both"),
        (lambda a: ours.ADC(a._scf, mo_coeff=-a._scf.mo_coeff), "mo_coeff cannot"),
        (lambda a: ours.UADC(a._scf, [0, 1, 2]).kernel(), "a pair"),
        (lambda a: ours.UADC(a._scf, (1, 0)).set(ncvs=1).kernel(), "same core"),
        (lambda a: ours.RADC(field("water cation")), "RADC needs RHF"),
        (lambda a: ours.UADC(scf.RHF(a.mol)).kernel(), "run"),
        (lambda a: ours.UADC(dft.RKS(a.mol).set(mo_occ=a._scf.mo_occ)).kernel(), "Kohn-Sham"),
    ],
)
def test_what_cannot_be_done_is_refused(misuse, words):
    with pytest.raises(InputError, match=words):
        misuse(ours.ADC(field("water")))


def test_a_crystal_is_refused():
    cell = crystals.M(atom="He 0 0 0", a=3 * np.eye(3), verbose=0)
    with pytest.raises(InputError, match=r"[Pp]eriodic"):
        ours.ADC(crystal_scf.KRHF(cell)).kernel()


def test_a_setting_without_effect_is_warned_of():
    with pytest.warns(AdcWarning, match="max_space has no effect") as caught:
        calculation = ours.ADC(field("water")).set(max_space=30, ncvs=1, method_type="ea")
    assert caught[0].filename == __file__
    with pytest.warns(AdcWarning, match="ncvs=1 applies only"):
        calculation.kernel()
    with pytest.raises(AttributeError, match="does not offer transform_integrals"):
        calculation.transform_integrals()


def test_late_requests_describe_the_calculation_that_ran():
    mf = field("water").copy()
    calculation = ours.ADC(mf).run()
    expected = ours.ADC(mf).kernel_gs()[2]
    LATEST.clear()
    assert_same(calculation.set(method="adc(3)", frozen=1).t2, expected)
    mf.reset(mf.mol.set_geom_(1.1 * mf.mol.atom_coords(), unit="bohr", inplace=False)).run()
    with pytest.raises(InputError, match="has changed"):
        calculation.make_rdm1()
