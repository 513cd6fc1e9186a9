"""The command line. This imports no numerical library, so that --help is instant."""

import argparse
import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NoReturn

from adc_generated.base.errors import InputError
from adc_generated.cli import option_values as values
from adc_generated.cli.flags import FLAGS, GROUPS
from adc_generated.cli.readers.text import quoted, suggestion
from adc_generated.version import __version__

_COMMANDS = {
    "ip": "the lowest ionization energies",
    "ea": "the lowest electron-attachment energies",
    "gap": "the fundamental gap: the lowest IP and EA from one ground state",
    "spectrum": "the density of states in an energy window, without diagonalising",
}
_EXAMPLES = {
    "ip": "adc ip water.xyz --basis cc-pvtz --method adc3 --roots 3",
    "ea": "adc ea water.xyz --basis aug-cc-pvdz --method adc3 --json water.json",
    "gap": "adc gap uracil.xyz --basis aug-cc-pvdz --frozen auto --fit-scf",
    "spectrum": "adc spectrum ip water.xyz --basis cc-pvdz --from 10 --to 40 --plot water.png",
}
_FILES, _LIMIT = "more than one FILE", "a --basis with [...]"
_SINGLE = ("adc gap", "adc spectrum", "--molden", "--cube", "--properties", "--spin-orbit")
_EXCLUDES = {
    _LIMIT: (*_SINGLE, _FILES, "--frames", "--wigner", "--plot"),
    "--solvent": ("--point-charges", "--ghost"),
    "--spin-orbit": ("--irrep",),
    _FILES: (*_SINGLE, "--wigner"),
    "--frames": (*_SINGLE, "--wigner"),
    "--wigner": (*_SINGLE, "--irrep", "--point-group", "--symmetry", "--ghost"),
}
_EXIT_STATUS = "exit status: 0 success, 2 bad input, 3 no convergence"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shares its prefix.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def reject_unknown_options(self, words: Sequence[str]) -> None:
        elsewhere = {flag.name: flag.commands for flag in FLAGS}
        known = self._option_string_actions
        for word in words:
            option = word.partition("=")[0]
            if word == "--":
                return
            if option.startswith("--") and option not in known:
                if option in elsewhere:
                    self.error(f"{option} is only for adc {', '.join(elsewhere[option])}")
                hint = suggestion(option.lower(), {name: name for name in known})
                self.error(f"unknown option {quoted(option)}{hint}")


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """The options, with `command`, `kinds` ("ip", "ea" or both) and the flags that were `given`."""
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
    options = _parsed(parser, words[0], list(words[1:]))
    options.given = {f.name: f.needs for f in FLAGS if getattr(options, f.dest) != f.default}
    kind = options.kind if options.command == "spectrum" else options.command
    options.kinds = ("ip", "ea") if kind == "gap" else (kind,)

    if options.fit_scf is not None and options.auxbasis is None:
        options.auxbasis = "auto"

    if options.core is not None and kind != "ip":
        parser.error("--core applies to ionization only")
    for name, needed in options.given.items():
        if needed.startswith("--") and needed not in options.given:
            parser.error(f"{name} needs {needed}")
    if options.command == "spectrum" and options.start >= options.stop:
        parser.error(f"the window is empty: --to must be above --from {options.start:g}")
    try:
        options.bases = values.expanded_bases(options.basis or [])
    except argparse.ArgumentTypeError as error:
        parser.error(f"--basis: {error}")
    options.is_ensemble = len(options.files) > 1 or options.frames or bool(options.wigner)
    for conflict in _conflicts(options):
        parser.error(conflict)
    return options


def _parsed(parser: _Parser, command: str, words: list[str]) -> argparse.Namespace:
    """A file after a flag whose value is optional is FILE, unless it can be that value."""
    # Even a flag that this command lacks has its field.
    defaults = {"command": command} | {flag.dest: flag.default for flag in FLAGS}
    try:
        return parser.parse_args(words, argparse.Namespace(**defaults))
    except InputError:
        optional = {flag.name for flag in FLAGS if flag.settings.get("nargs") == "?"}
        for n, (flag, value) in enumerate(pairwise(words)):
            if flag in optional and os.path.isfile(value):
                swapped = [*words[:n], value, flag, *words[n + 2 :]]
                return parser.parse_args(swapped, argparse.Namespace(**defaults))
        raise


def _conflicts(options: argparse.Namespace) -> Iterator[str]:
    present = {*options.given, f"adc {options.command}"}
    if len(options.files) > 1:
        present.add(_FILES)
    if options.bases:
        present.add(_LIMIT)
    if options.point_group in ("auto", "C1"):
        present.discard("--point-group")
    for name, others in _EXCLUDES.items():
        if name in present:
            yield from (f"{name} cannot be combined with {x}" for x in others if x in present)
    if options.wigner and not options.hessian:
        for name in sorted(present & {"--point-charges", "--solvent"}):
            yield f"--wigner with {name} needs --hessian"
    if options.command == "spectrum":
        if options.shape not in (None, "lorentzian"):
            yield f"a Green's function has Lorentzian lines; for --shape, use adc {options.kind}"
    elif options.plot is None:
        yield from (f"{name} needs --plot" for name in ("--eta", "--shape") if name in present)
    if (options.shape == "voigt") != (options.gaussian_eta is not None):
        yield "--shape voigt and --gaussian-eta go together"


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
            description=f"Compute {summary}, as in\n  {_EXAMPLES[command]}",
            epilog=_EXIT_STATUS,
            add_help=False,
        )
        groups = {title: subparser.add_argument_group(title).add_argument for title in GROUPS}
        add = groups["a first run"]
        if is_spectrum:
            add("kind", type=values.one_of(("ip", "ea")), metavar="{ip,ea}", help="which spectrum")
        formats = "XYZ, SDF, MOL, PDB, Gaussian, ORCA, FCIDUMP or chkfile"
        add("files", metavar="FILE", nargs="+", help=formats)
        for title, flags in GROUPS.items():
            for flag in flags:
                if command in flag.commands:
                    groups[title](flag.name, **flag.settings)
        groups["output"]("-h", "--help", action="help", help="show this help")
    return parser, subparsers
