"""Where results go: checked before the calculation, printed and written after it."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from adc_generated.base.errors import InputError
from adc_generated.base.files import check_writable, write_text
from adc_generated.base.units import EV_PER_HARTREE
from adc_generated.cli import console
from adc_generated.cli.atom_bases import basis_choices
from adc_generated.results.saving import FORMAT_VERSION, json_text
from adc_generated.results.states import States

STDOUT = "-"


def check_paths(options: Namespace) -> None:
    inputs = [("the input", path) for path in options.files]
    inputs += [("the point charges", options.point_charges), ("the Hessian", options.hessian)]
    inputs += [("the measurement", options.compare)]
    inputs += [("the basis file", path) for path in basis_choices(options.basis or []).values()]
    taken = {
        os.path.realpath(path): role
        for role, path in inputs
        if path is not None and os.path.isfile(path)
    }
    for option, path in _paths(options):
        if path == STDOUT:
            raise InputError(f"only --json can write to standard output; give --{option} a file")
        is_folder = option == "checkpoint" and options.is_ensemble
        if is_folder and os.path.isfile(path):
            raise InputError(f"--checkpoint {path} is a file, but many geometries need a folder")
        if not (is_folder and os.path.isdir(path)):
            check_writable(os.path.normpath(path) if is_folder else path)
        real = os.path.realpath(path)
        if real in taken and real != os.devnull:
            raise InputError(f"--{option} {path} would overwrite {taken[real]}")
        taken[real] = f"the output of --{option}"
    if options.plot is not None:
        from adc_generated.results.plots import plot_format

        plot_format(options.plot)


def deliver(options: Namespace, results: Sequence[Any], plot: dict[str, Any]) -> None:
    """Print the results and write the files. Neither is lost if the other fails."""
    try:
        if options.json == STDOUT:
            console.print_result(_json(results).rstrip())
        else:
            console.print_result(_report(results))
    finally:
        _write_files(options, results, plot)


def is_converged(result: Any) -> bool:
    if hasattr(result, "converged"):
        return bool(result.converged.all())
    return "NOT CONVERGED" not in result.status  # of an extrapolation


def _paths(options: Namespace) -> Iterator[tuple[str, str]]:
    for option in ("checkpoint", "json", "csv", "plot", "molden"):
        path = getattr(options, option)
        if path is not None and (option, path) != ("json", STDOUT):
            yield option, path
    if options.cube is not None:
        yield "cube", options.cube
        for root in range(options.nroots or 1):
            yield "cube", _cube_path(options.cube, root)


def _cube_path(path: str, root: int) -> str:
    is_cube = Path(path).suffix.lower() in (".cube", ".cub")
    stem, suffix = os.path.splitext(path) if is_cube else (path, ".cube")
    return f"{stem}_{root}{suffix}"


def _write_files(options: Namespace, results: Sequence[Any], plot: dict[str, Any]) -> None:
    result = results[0]
    if options.json not in (None, STDOUT):
        write_text(options.json, _json(results))
    if options.csv is not None:
        result.to_csv(options.csv)
    if options.plot is not None:
        result.plot(options.plot, **plot)
    if options.molden is not None:
        result.to_molden(options.molden)
    if options.cube is not None:
        for root in range(len(result.energies)):
            result.to_cube(_cube_path(options.cube, root), root)


def _gap(ip: States, ea: States) -> float:
    return float(ip.energies[0] + ea.energies[0])


def _report(results: Sequence[Any]) -> str:
    parts = [str(result) for result in results]
    if len(results) == 2:
        gap = _gap(*results)
        status = "" if all(states.converged[0] for states in results) else ", NOT CONVERGED"
        parts.append(f"Gap {gap * EV_PER_HARTREE:.4f} eV ({gap:.8f} hartree){status}.")
    return "\n\n".join(parts)


def _json(results: Sequence[States]) -> str:
    if len(results) == 1:
        return json_text(results[0].to_dict())
    ip, ea = results
    return json_text(
        {
            "format_version": FORMAT_VERSION,
            "kind": "gap",
            "gap_hartree": _gap(ip, ea),
            "ip": ip.to_dict(),
            "ea": ea.to_dict(),
        }
    )
