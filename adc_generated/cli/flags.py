"""Every flag, declared once, in the groups and the order of --help.

A flag whose `dest` is the name of an option in driver/options.py reaches the plan and the call as
that keyword, with no further code. A value of None leaves the library's default.
"""

from collections.abc import Sequence
from typing import Any

from adc_generated.base.methods import METHOD_TITLES
from adc_generated.cli import option_values as values

_ALL, _STATES, _DRAWN = "ip ea gap spectrum", "ip ea gap", "ip ea spectrum"
_ENERGY, _WIDTH = values.number(-1e7, 1e7), values.number(1e-9, 1e7)


class Flag:
    """`usage` is the name and its value's name, if it takes one. `settings` are argparse's."""

    def __init__(
        self, usage: str, help: str, on: str = _ALL, needs: str = "", **settings: Any
    ) -> None:
        self.name, _, metavar = usage.partition(" ")
        self.commands = on.split()
        self.needs = needs  # another flag, or "atoms", which an FCIDUMP file lacks
        self.dest = settings.get("dest", self.name[2:].replace("-", "_"))
        self.default = settings.get("default", None if metavar else False)
        kind = {"metavar": metavar} if metavar else {"action": "store_true"}
        self.settings: dict[str, Any] = {"help": help, "default": self.default} | kind | settings


def _choice(name: str, names: Sequence[str], help: str, convert: Any = str, **more: Any) -> Flag:
    usage, chosen = f"{name} {{{','.join(names)}}}", values.one_of(names)
    return Flag(usage, help, type=lambda text: convert(chosen(text)), **more)


# fmt: off
GROUPS = {
    "a first run": [
        Flag("--basis B", "a name, such as cc-pvtz, or a file; ECPs come with it. Repeat it for an "
             "element or an atom: O=aug-cc-pvtz", needs="atoms", action="append"),
        _choice("--method", list(METHOD_TITLES), "default: adc2", default="adc2"),
        Flag("--roots N", "how many states (default: 1)", _STATES,
             type=values.whole_number(1, 10_000), dest="nroots"),
        Flag("--from EV", "first E(N-1) - E(N), or E(N+1) - E(N), in eV", "spectrum",
             type=_ENERGY, dest="start", required=True),
        Flag("--to EV", "last energy", "spectrum", type=_ENERGY, dest="stop", required=True),
        Flag("--charge Q", "default: 0", needs="atoms", type=values.whole_number(-999, 999)),
        Flag("--multiplicity M", "2S+1 (default: 1 or 2, as the electrons allow)",
             type=values.whole_number(1, 999)),
        Flag("--frozen ORBITALS", "leave uncorrelated: auto (the chemical core), a count of lowest "
             "orbitals (2), or a list numbered from 0 (0,2-4); a list of one ends in a comma (1,)",
             type=values.frozen_orbitals),
        Flag("--plot FILE", "a picture of the spectrum: .png, .pdf, .svg, ...", _DRAWN),
    ],
    "molecule and mean field": [
        _choice("--unit", ("angstrom", "bohr"), "of the coordinates (default: angstrom)",
                needs="atoms"),
        Flag("--ghost X", "add a centre X without a nucleus, for diffuse functions such as "
             "--basis X=even:4s4p:0.05:3 (shells, largest exponent, ratio)", needs="atoms",
             action="append", nargs=3, metavar=("X", "Y", "Z"), type=values.number(-1e6, 1e6)),
        Flag("--point-charges FILE", "fixed charges: a header, such as x y z q, and a row for each",
             needs="atoms"),
        _choice("--reference", ("rhf", "uhf", "rohf"), "default: rhf for a singlet, else uhf"),
        _choice("--stability", ("follow", "check", "skip"), "follow an SCF instability downhill "
                "(default), only warn of it, or do not look", default="follow"),
        Flag("--solvent NAME", "vertical energies in a continuum, such as water or acetonitrile",
             _STATES, "atoms"),
        Flag("--x2c", "scalar relativity (spin-free X2C)", needs="atoms"),
    ],
    "symmetry (used wherever the electrons have it)": [
        Flag("--symmetrize", "make a nearly symmetric geometry exactly so", needs="atoms"),
        Flag("--point-group G", "use this one of D2h and its subgroups; C1 turns symmetry off "
             "(default: auto)", type=values.point_group, default="auto"),
        Flag("--irrep NAME", "only states of this symmetry, such as B2g", "ip ea", "atoms"),
        Flag("--symmetry", "keep the SCF from breaking the point group", needs="atoms"),
    ],
    "states": [
        Flag("--main-lines", "pass over satellites", _STATES),
        Flag("--properties", "dipole moments, and <S^2> for open shells", _STATES, "atoms"),
        Flag("--no-spin-squares", "with --properties, leave out <S^2>, which is costly at ADC(2)",
             _STATES, "--properties", dest="spin_squares", action="store_false", default=None),
        _choice("--density-order", ("2", "3"), "of ADC(3)'s densities of main lines (default: 2)",
                on=_STATES, convert=int),
        Flag("--spin-orbit", "also couple the states by the spin-orbit operator", "ip ea", "atoms"),
        Flag("--core ORBITALS", "ionize these orbitals, by core-valence separation: a count, a "
             'list, or an edge such as "C 1s", for a main line from each of its orbitals',
             "ip spectrum", type=values.core_orbitals),
        Flag("--no-double-core-holes", "with --core, drop configurations with two core holes",
             "ip spectrum", "--core", dest="double_core_holes", action="store_false", default=None),
    ],
    "spectrum": [
        Flag("--step EV", "grid spacing (default: about eta / 4)", "spectrum", type=_WIDTH),
        Flag("--orbitals LIST", "only these orbitals' part of the density, numbered from 0",
             "spectrum", type=values.orbital_list),
        _choice("--solver", ("shared", "cg"), "one space for all energies (default), or conjugate "
                "gradients at each", on="spectrum"),
    ],
    "pictures": [
        Flag("--eta EV", "half width of each line (default: 0.272, which is 0.01 hartree)", _DRAWN,
             type=_WIDTH),
        _choice("--shape", ("lorentzian", "gaussian", "voigt"), "of the lines (default: "
                "lorentzian)", on=_DRAWN),
        Flag("--gaussian-eta EV", "the half width of a Voigt line's Gaussian part", "ip ea",
             "--plot", type=_WIDTH),
        Flag("--shift EV", "move the computed curve, and say so", _DRAWN, "--plot", type=_ENERGY),
        Flag("--compare FILE", "a measured spectrum to draw under ours", _DRAWN, "--plot"),
        Flag("--columns E", "those of its energy and intensity, from 0", _DRAWN, "--compare",
             nargs=2, metavar=("E", "I"), type=values.whole_number(0, 9999)),
        _choice("--compare-unit", ("ev", "mev", "kev", "hartree", "cm-1"), "of its energies "
                "(default: ev)", on=_DRAWN, needs="--compare"),
        Flag("--decimal MARK", "its decimal mark, . or ,", _DRAWN, "--compare", choices=(".", ",")),
    ],
    "many geometries": [
        Flag("--frames", "average over all frames of the file, as over several files", "ip ea"),
        Flag("--wigner N", "average over N geometries of the vibrational ground state", "ip ea",
             type=values.whole_number(1, 100_000)),
        Flag("--seed S", "of those geometries (default: 0)", "ip ea", "--wigner",
             type=values.whole_number(0, 2**32)),
        Flag("--hessian FILE", "ORCA's .hess, a .npy file or a table (default: the Hartree-Fock "
             "Hessian)", "ip ea", "--wigner"),
    ],
    "accuracy and speed": [
        _choice("--self-energy", ("strict", "4+"), "4+ gives ADC(3) the iterated static "
                "self-energy (default: strict)"),
        Flag("--fno THRESHOLD", "keep only the leading natural virtual orbitals, or those occupied "
             "by at least THRESHOLD, and correct at ADC(2)", _STATES, nargs="?", const=True,
             type=values.number(1e-14, 1)),
        Flag("--fit-scf AUXBASIS", "fit the SCF's integrals too, which is far faster; implies "
             "--density-fit", needs="atoms", nargs="?", const="auto"),
        Flag("--density-fit AUXBASIS", "fit the integrals of the ADC step (default AUXBASIS: the "
             "one made for the basis)", needs="atoms", dest="auxbasis", nargs="?", const="auto"),
        _choice("--precision", ("double", "single"), "single halves the memory of the large "
                "tensors, and is faster (default: double)"),
        Flag("--tol T", "residual norm (default: 1e-5, or 1e-4 for a spectrum)",
             type=values.number(1e-14, 1)),
        Flag("--max-cycle N", "limit on Davidson iterations (default: 200)", _STATES,
             type=values.whole_number(1, 1_000_000)),
    ],
    "resources": [
        Flag("--max-memory MB", "for each rank, such as 4000 or 4GB (default: most of what this "
             "job has free)", type=values.megabytes),
        Flag("--dry-run", "print the memory and operation count, and stop"),
        Flag("--ranks N", "with --dry-run, plan for so many MPI ranks; to run on them, use "
             "mpiexec -n N adc", needs="--dry-run", type=values.whole_number(1, 100_000)),
        Flag("--checkpoint FILE", "keep the work here (for many geometries, a folder); the same "
             "command resumes from it"),
        Flag("--no-mpi", "work alone, even if started by mpiexec or srun"),
    ],
    "output": [
        Flag("--json FILE", "everything, as JSON; - prints it in place of the table", _STATES),
        Flag("--csv FILE", "a row for each root or energy", _DRAWN),
        Flag("--molden FILE", "the Dyson orbitals, in Molden format", "ip ea", "atoms"),
        Flag("--cube FILE", "the Dyson orbitals on a grid: x.cube gives x_0.cube, x_1.cube and so "
             "on", "ip ea", "atoms"),
        Flag("--quiet", "no progress; warnings and errors still show"),
    ],
}
# fmt: on
FLAGS = [flag for group in GROUPS.values() for flag in group]
