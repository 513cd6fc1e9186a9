"""FCIDUMP input."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from pyscf.tools import fcidump

from adc_generated import InputError
from adc_generated.cli.hartree_fock import run_scf
from adc_generated.cli.molecule import build_model, read_input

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
