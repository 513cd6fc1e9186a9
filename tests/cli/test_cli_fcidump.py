"""FCIDUMP input."""

import warnings

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from pyscf.tools import fcidump

from adc_generated import AdcWarning, InputError, ip_adc2
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli.hartree_fock import run_scf
from adc_generated.cli.molecule import build_model
from adc_generated.cli.readers.formats import read_input

HEADER = "&FCI NORB=2, NELEC=2, MS2=0 &END\n"
DIMER = "4.0 1 1 1 1\n4.0 2 2 2 2\n-1.0 2 1 0 0\n0.5 0 0 0 0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "FCIDUMP").write_text(text)
        return read_input(tmp_path / "FCIDUMP", **options)

    return read


def test_a_molecules_integrals_give_back_its_mean_field(tmp_path):
    mf = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    fcidump.from_scf(mf, str(tmp_path / "FCIDUMP"))
    hamiltonian = read_input(tmp_path / "FCIDUMP")
    expected = ao2mo.restore(8, ao2mo.full(mf.mol, mf.mo_coeff), 6)
    np.testing.assert_allclose(hamiltonian.two_electron, expected, atol=1e-12)
    model = run_scf(build_model(hamiltonian))
    assert model.e_tot == pytest.approx(mf.e_tot, abs=1e-9)
    np.testing.assert_allclose(model.mo_energy, mf.mo_energy, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + DIMER,
        " $fci norb = 2,\n nelec=2,\n orbsym=1,\n1,\n uhf=.false.\n /\n"
        + DIMER.replace(".0 ", "D0 "),
        HEADER + "\n" + DIMER + "-1.0 1 2 0 0\n7.0 1 0 0 0\n",
    ],
    ids=["plain", "fortran", "repeats and orbital energies"],
)
def test_hubbard_dimer_in_closed_form(read, text):
    system = build_model(read(text))
    assert run_scf(system, "rhf").e_tot == pytest.approx(0.5 - 2 + 4 / 2)  # -2t + U/2
    assert run_scf(system, "uhf").e_tot == pytest.approx(0.5 - 2 / 4, abs=1e-9)  # -2t^2/U


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("&FCI NORB=2\n" + DIMER, "line 1: this header is not closed"),
        (HEADER.replace("NORB=2", "NORB=1+1") + DIMER, "NORB as a whole number"),
        (HEADER.replace("NORB=2", "NORB=9999") + DIMER, "the limit of 400"),
        (HEADER.replace("MS2=0", "MS2=1") + DIMER, "do not agree"),
        (HEADER.replace("MS2=0", "IUHF=1") + DIMER, "unrestricted"),
        (HEADER + DIMER + "(1.0,2.0) 1 1 2 2", "line 6: expected a real value"),
        (HEADER + DIMER + "nan 1 1 2 2", "line 6: the value is out of range"),
        (HEADER + DIMER + "1.0 1 1 2 3", "line 6: orbital numbers must be"),
        (HEADER + DIMER + "1.0 1 0 2 2", "line 6: these orbital numbers name no integral"),
        (HEADER + DIMER + "3.0 1 1 1 1", "a different value"),
        (HEADER + "4.0 1 1 1 1", "cut short"),
    ],
)
def test_a_faulty_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_integrals_past_the_budget_are_refused_before_they_are_read(read):
    with pytest.raises(InputError, match="raise --max-memory"):
        read(HEADER.replace("NORB=2", "NORB=300") + "unread", max_memory=1000)


def solved(atom, basis, **options):
    return scf.RHF(gto.M(atom=atom, basis=basis, verbose=0, **options)).run()


@pytest.fixture
def dump(tmp_path):
    def dump(mf, orbitals=None):
        path = tmp_path / "whole"
        fcidump.from_mo(mf.mol, str(path), mf.mo_coeff if orbitals is None else orbitals)
        return path.read_text().replace("MS2=0", f"MS2={mf.mol.spin}")

    return dump


def test_a_file_that_lost_its_end_says_so(read, dump):
    lines = dump(solved("Li 0 0 0; H 0 0 1.6", "sto-3g")).splitlines(keepends=True)
    for lost in range(2, 30):
        with pytest.raises(InputError, match="looks cut short"):
            read("".join(lines[:-lost]))
    with pytest.raises(InputError, match="cut short"):
        read("".join(lines)[:-6])
    with pytest.warns(AdcWarning, match="may be cut short"):
        read("".join(lines[:-1]))


@pytest.mark.filterwarnings("ignore:nroots=1 cuts")
@pytest.mark.parametrize(
    ("atom", "basis", "energy"),
    [("Cu 0 0 0; H 0 0 1.463", "sto-3g", 6.190), ("C 0 0 0; C 0 0 1.2425", "6-31g", 13.040)],
)
def test_the_files_own_solution_is_used_in_any_order(read, dump, atom, basis, energy):
    mf = solved(atom, basis, symmetry="C2v" if "Cu" in atom else "D2h")
    by_irrep = np.argsort(mf.get_orbsym(), kind="stable")
    for order in (by_irrep, np.random.default_rng(0).permutation(by_irrep)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = run_scf(build_model(read(dump(mf, mf.mo_coeff[:, order]))))
        assert model.e_tot == pytest.approx(mf.e_tot, abs=1e-7)
        assert any("another lies" in str(warning.message) for warning in caught)
    assert ip_adc2.run(model).energies[0] * EV_PER_HARTREE == pytest.approx(energy, abs=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("atom", "spin"), [("Li 0 0 0; H 0 0 1.6", 0), ("N 0 0 0; H 0 0 1.04", 2)])
def test_shuffled_orbitals_need_not_be_canonical_or_closed_shell(read, dump, atom, spin):
    mf, random = solved(atom, "6-31g", spin=spin), np.random.default_rng(1)
    orbitals = mf.mo_coeff.copy()
    for block in (mf.mo_occ == 2, mf.mo_occ == 0):
        orbitals[:, block] = orbitals[:, block] @ np.linalg.qr(random.random([block.sum()] * 2))[0]
    system = build_model(read(dump(mf, random.permutation(orbitals, axis=1))))
    assert run_scf(system, "rohf").e_tot == pytest.approx(mf.e_tot, abs=1e-7)


def test_rounding_noise_is_accepted_and_more_is_reported(read):
    with warnings.catch_warnings(action="error"):
        noisy = read(HEADER + "4.0000003 1 1 1 1\n" + DIMER)
    assert noisy.two_electron[0] == pytest.approx(4)
    with pytest.warns(AdcWarning, match="differ by up to 1e-04"):
        read(HEADER + "4.0001 1 1 1 1\n" + DIMER)


def test_orbitals_that_solve_nothing_lead_to_the_ground_state(read, dump):
    mf = solved("N 0 0 0; N 0 0 1.1", "sto-3g", symmetry="D2h")
    _, of_bare_nuclei = mf.eig(mf.get_hcore(), mf.get_ovlp())
    system = build_model(read(dump(mf, of_bare_nuclei)))
    assert run_scf(system).e_tot == pytest.approx(mf.e_tot, abs=1e-7)
