"""The entry point: how a run begins, and every way in which it can end."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from adc_generated.base.errors import InputError
from adc_generated.cli import console, launch
from adc_generated.cli.arguments import parse_arguments
from adc_generated.cli.errors import ScfNotConvergedError
from adc_generated.cli.signals import SIGNALLED, prompt_stops

SUCCESS, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
_SIGPIPE = 13  # which Windows does not name


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `adc` command and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    try:
        start = launch.join() if launch.is_launched(words) else launch.alone()
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    if start.is_first:
        return _exit_status(words, start)
    # The first rank reports every rank's failure. A status from another could make the launcher
    # kill it before it has.
    with console.silence(), suppress(Exception):
        _exit_status(words, start)
    return SUCCESS


def _exit_status(words: Sequence[str], start: launch.Launch) -> int:
    try:
        with prompt_stops(), console.warnings_on_stderr():
            return _run(words, start)
    except InputError as error:
        return _fail(_message(error), BAD_INPUT)
    except ScfNotConvergedError as error:
        return _fail(str(error), NOT_CONVERGED)
    except MemoryError:
        return _fail("out of memory; lower --max-memory, or try --density-fit", BAD_INPUT)
    except BrokenPipeError:
        return SIGNALLED + _SIGPIPE
    except OSError as error:  # a full disk, for one
        return _fail(_message(error), BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", SIGNALLED + signal.SIGINT)
    except SystemExit as request:  # --help, --version or SIGTERM
        return int(request.code or SUCCESS)


def _run(words: Sequence[str], start: launch.Launch) -> int:
    with _together(start):
        if start.comm is not None:
            _check_same_command(words, start)
        options = parse_arguments(words)
        with console.progress_on_stderr(options.quiet):
            # NumPy and PySCF take a second to load, which --help and a mistyped option are spared.
            from adc_generated.cli import outputs, pictures

            plot = {}
            if start.is_first:
                outputs.check_paths(options)
                plot = pictures.plot_keywords(options)
            results = _results(options, start)
    if not start.is_first:
        return SUCCESS
    if options.dry_run:
        console.print_result(results[0])
        return SUCCESS
    outputs.deliver(options, results, plot)
    if failures := getattr(results[0], "failures", None):
        return _fail(f"{len(failures)} frames failed, as noted under the table", NOT_CONVERGED)
    if not all(map(outputs.is_converged, results)):
        advice = "--tol or --eta" if options.command == "spectrum" else "--max-cycle or --tol"
        return _fail(f"not converged, as marked in the results; raise {advice}", NOT_CONVERGED)
    return SUCCESS


def _results(options: Namespace, start: launch.Launch) -> Sequence[Any]:
    """Of a dry run, its text."""
    from adc_generated.cli import advice, calculation

    # A plan for so many ranks is one for other nodes, whatever this one has free.
    budget = options.ranks and options.max_memory
    budget = budget or calculation.memory_budget(options.max_memory, start)
    if options.is_ensemble or options.bases:
        from adc_generated.cli import series

        return [(series.basis_limit if options.bases else series.bands)(options, start, budget)]
    job = calculation.prepare(options, start, budget)
    return [advice.describe_plan(job)] if options.dry_run else calculation.calculate(job, start)


def _together(start: launch.Launch) -> AbstractContextManager[None]:
    if start.comm is None:
        return nullcontext()
    try:
        from adc_generated.tensors.ranks import Ranks
    except BaseException as error:  # without that module, the other ranks cannot be told
        print(f"adc: error: rank {start.comm.Get_rank()}: {error!r}", file=sys.__stderr__)
        start.comm.Abort(1)
    return Ranks(start.comm).together()


def _check_same_command(words: Sequence[str], start: launch.Launch) -> None:
    from adc_generated.tensors.ranks import Ranks

    if len(set(Ranks(start.comm).gather(tuple(words)))) > 1:
        raise InputError(
            "the MPI ranks were given different commands; add --no-mpi to run each on its own"
        )


def _message(error: Exception) -> str:
    """With the note that says on which rank it happened."""
    return " ".join([str(error), *getattr(error, "__notes__", ())])


def _fail(message: str, status: int) -> int:
    console.print_message(f"adc: error: {message}")
    return status
