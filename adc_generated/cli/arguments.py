"""The command line. This imports no numerical library, so that --help is instant."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from adc_generated.base.errors import InputError
from adc_generated.base.methods import METHOD_TITLES
from adc_generated.cli import option_values as values
from adc_generated.cli.text import quoted, suggestion
from adc_generated.version import __version__

MAX_ROOTS = 10_000
MAX_ENERGY = 1e7  # eV

_COMMANDS = {
    "ip": "the lowest ionization energies",
    "ea": "the lowest electron-attachment energies",
    "gap": "the fundamental gap: the lowest IP and EA from one ground state",
    "spectrum": "the density of states in an energy window, without diagonalising",
}
_EXAMPLES = {
    "ip": "adc ip water.xyz --basis cc-pvtz --method adc3 --roots 3",
    "ea": "adc ea water.xyz --basis aug-cc-pvdz --method adc3 --json water.json",
    "gap": "adc gap uracil.xyz --basis aug-cc-pvdz --frozen auto --density-fit",
    "spectrum": "adc spectrum ip water.xyz --basis cc-pvdz --from 10 --to 40 --plot water.png",
}
_EXIT_STATUS = "exit status: 0 success, 2 bad input, 3 no convergence"
# What a subcommand that lacks an option behaves as, so that every field always exists.
_ABSENT: dict[str, Any] = {
    **dict.fromkeys(("core", "json", "csv", "plot", "molden", "cube")),
    "double_core_holes": True,
    "properties": False,
    "roots": 1,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shares its prefix.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def reject_unknown_options(self, words: Sequence[str]) -> None:
        known = self._option_string_actions
        for word in words:
            option = word.partition("=")[0]
            if word == "--":
                return
            if option.startswith("--") and option not in known:
                hint = suggestion(option.lower(), {name: name for name in known})
                self.error(f"unknown option {quoted(option)}{hint}")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """The options, with `command` and with `kinds`, which lists "ip", "ea" or both."""
    parser, subparsers = _parsers()
    if not words:
        parser.error(f"choose one of {', '.join(_COMMANDS)}, as in: {_EXAMPLES['ip']}")
    if not words[0].startswith("-"):
        try:
            words = [values.one_of(list(_COMMANDS))(words[0]), *words[1:]]
        except argparse.ArgumentTypeError as error:
            parser.error(f"the command {error}")
        parser = subparsers[words[0]]
    else:
        parser.parse_args(words)  # --help and --version exit here
        parser.error("the command must come first")
    parser.reject_unknown_options(words[1:])
    options = parser.parse_args(words[1:], argparse.Namespace(command=words[0]))
    for name, value in _ABSENT.items():
        vars(options).setdefault(name, value)
    kind = options.kind if options.command == "spectrum" else options.command
    options.kinds = ("ip", "ea") if kind == "gap" else (kind,)

    if options.core is not None and kind != "ip":
        parser.error("--core applies to ionization only")
    if options.core is None and not options.double_core_holes:
        parser.error("--no-double-core-holes needs --core")
    if options.ranks is not None and not options.dry_run:
        parser.error("--ranks needs --dry-run; to run on several ranks, use mpiexec -n N adc")
    if options.command == "spectrum" and options.start >= options.stop:
        parser.error(f"the window is empty: --to must be above --from {options.start:g}")
    return options


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    examples = "".join(f"  {example}\n" for example in _EXAMPLES.values())
    parser = _Parser(
        prog="adc",
        description="Ionization energies, electron affinities and spectra of molecules, by the\n"
        "algebraic diagrammatic construction (IP- and EA-ADC).",
        epilog=f"examples:\n{examples}\n'adc COMMAND --help' lists the options.\n{_EXIT_STATUS}",
    )
    parser.add_argument("--version", action="version", version=f"adc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    subparsers = {}
    for command, summary in _COMMANDS.items():
        is_spectrum = command == "spectrum"
        required = "{ip,ea} FILE --basis B --from EV --to EV" if is_spectrum else "FILE --basis B"
        subparser = subparsers[command] = commands.add_parser(
            command,
            help=summary,
            prog=f"adc {command}",
            usage=f"%(prog)s {required} [options]",
            description=f"Compute {summary}.",
            epilog=f"example:\n  {_EXAMPLES[command]}\n\n{_EXIT_STATUS}",
        )
        if is_spectrum:
            subparser.add_argument(
                "kind",
                type=values.one_of(("ip", "ea")),
                metavar="{ip,ea}",
                help="ionization or electron attachment",
            )
        subparser.add_argument("file", metavar="FILE", help="an XYZ geometry or an FCIDUMP file")
        _add_molecule(subparser)
        _add_method(subparser, command)
        if is_spectrum:
            _add_window(subparser)
        _add_resources(subparser)
        _add_outputs(subparser, command)
    return parser, subparsers


def _add_molecule(parser: _Parser) -> None:
    add = parser.add_argument_group("molecule and mean field").add_argument
    add(
        "--basis",
        metavar="B",
        help="a name, such as cc-pvtz, or a file in NWChem or Gaussian format; ECPs come with it",
    )
    add("--charge", type=values.whole_number(-999, 999), metavar="Q", help="default: 0")
    add(
        "--multiplicity",
        type=values.whole_number(1, 999),
        metavar="M",
        help="2S+1 (default: 1 or 2, whichever the electrons allow)",
    )
    _add_choice(add, "--unit", ("angstrom", "bohr"), "of the coordinates (default: angstrom)")
    _add_choice(add, "--reference", ("rhf", "uhf", "rohf"), "default: rhf for a singlet, else uhf")
    _add_choice(
        add,
        "--stability",
        ("follow", "check", "skip"),
        "follow an SCF instability downhill (default), only warn of it, or do not look",
        default="follow",
    )
    add("--x2c", action="store_true", help="scalar relativity (spin-free X2C)")
    add("--symmetry", action="store_true", help="keep the point group, and label states by irrep")


def _add_method(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group(
        "method",
        "ORBITALS is a count of lowest orbitals (2), or a list numbered from 0 (0,2-4).\n"
        "A list of one ends in a comma (1,).",
    ).add_argument
    _add_choice(add, "--method", list(METHOD_TITLES), "default: adc2", default="adc2")
    if command != "spectrum":
        add(
            "--roots",
            type=values.whole_number(1, MAX_ROOTS),
            default=1,
            metavar="N",
            help="how many states (default: 1)",
        )
        add("--main-lines", action="store_true", help="pass over satellites")
        add("--properties", action="store_true", help="dipole moments, and <S^2> for open shells")
    add(
        "--frozen",
        type=values.frozen_orbitals,
        metavar="ORBITALS",
        help="orbitals left uncorrelated, or auto for the chemical core (default: none)",
    )
    if command in ("ip", "spectrum"):
        add(
            "--core",
            type=values.count_or_list,
            metavar="ORBITALS",
            help="ionize these orbitals, by core-valence separation",
        )
        add(
            "--no-double-core-holes",
            dest="double_core_holes",
            action="store_false",
            help="with --core, drop configurations with two core holes",
        )
    add(
        "--density-fit",
        nargs="?",
        const="auto",
        metavar="AUXBASIS",
        help="fit the integrals of the ADC step (default AUXBASIS: the one made for the basis)",
    )
    tol = "1e-4" if command == "spectrum" else "1e-5"
    add("--tol", type=values.number(1e-14, 1), metavar="T", help=f"residual norm (default: {tol})")
    if command != "spectrum":
        add(
            "--max-cycle",
            type=values.whole_number(1, 1_000_000),
            default=200,
            metavar="N",
            help="limit on Davidson iterations (default: 200)",
        )


def _add_window(parser: _Parser) -> None:
    add = parser.add_argument_group(
        "window", "In eV, on the axis E(N-1) - E(N) for ip and E(N+1) - E(N) for ea."
    ).add_argument
    energy, width = values.number(-MAX_ENERGY, MAX_ENERGY), values.number(1e-9, MAX_ENERGY)
    add("--from", dest="start", type=energy, required=True, metavar="EV", help="first energy")
    add("--to", dest="stop", type=energy, required=True, metavar="EV", help="last energy")
    add("--step", type=width, metavar="EV", help="grid spacing (default: about eta / 4)")
    add(
        "--eta",
        type=width,
        metavar="EV",
        help="half width of each line (default: 0.272, which is 0.01 hartree)",
    )
    add(
        "--orbitals",
        type=values.orbital_list,
        metavar="LIST",
        help="only these orbitals' part of the density, numbered from 0 (default: all)",
    )
    _add_choice(
        add,
        "--solver",
        ("shared", "cg"),
        "one space for all energies (default), or conjugate gradients at each",
        default="shared",
    )


def _add_resources(parser: _Parser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add(
        "--max-memory",
        type=values.megabytes,
        metavar="MB",
        help="for each rank, such as 4000 or 4GB (default: most of what this job has free)",
    )
    add("--dry-run", action="store_true", help="print the memory and operation count, and stop")
    add(
        "--ranks",
        type=values.whole_number(1, 100_000),
        metavar="N",
        help="with --dry-run, plan for so many MPI ranks",
    )
    add("--checkpoint", metavar="FILE", help="keep the work here; the same command resumes from it")
    add("--no-mpi", action="store_true", help="work alone, even if started by mpiexec or srun")


def _add_outputs(parser: _Parser, command: str) -> None:
    add = parser.add_argument_group("output").add_argument
    if command != "spectrum":
        add("--json", metavar="FILE", help="everything, as JSON; - prints it in place of the table")
    if command != "gap":
        add("--csv", metavar="FILE", help="the curve" if command == "spectrum" else "the table")
        add("--plot", metavar="FILE", help="a picture of the spectrum: .png, .pdf, .svg and others")
    if command in ("ip", "ea"):
        add("--molden", metavar="FILE", help="the Dyson orbitals, in Molden format")
        add(
            "--cube",
            metavar="FILE",
            help="the Dyson orbitals on a grid: x.cube gives x_0.cube, x_1.cube and so on",
        )
    add("--quiet", action="store_true", help="no progress; warnings and errors still show")


def _add_choice(
    add: Any, option: str, names: Sequence[str], description: str, default: str | None = None
) -> None:
    metavar = "{" + ",".join(names) + "}"
    add(option, type=values.one_of(names), default=default, metavar=metavar, help=description)
