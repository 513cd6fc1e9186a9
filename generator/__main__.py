"""python -m generator: write the generated files, check them, or show a method's equations."""

import argparse
import sys

from generator.pipeline import EQUATIONS, generate
from generator.render.environment import ROOT
from generator.render.equations import document, to_sympy
from generator.render.python import KERNELS, Files
from generator.theory.derivation import derive
from generator.theory.methods import METHODS


def differences(files: Files) -> tuple[list[str], list[str]]:
    """The paths that are missing or out of date, and those that nothing generates any more."""
    stale = [
        path
        for path, text in files.items()
        if not (ROOT / path).is_file() or (ROOT / path).read_text(encoding="utf-8") != text
    ]
    patterns = (f"{KERNELS}/**/*.py", f"{EQUATIONS}/*.md", "adc_generated/??_adc*.py")
    present = {path.relative_to(ROOT).as_posix() for p in patterns for path in ROOT.glob(p)}
    return sorted(stale), sorted(present - files.keys())


def show(name: str, reference: str, form: str) -> str:
    derivation = derive(METHODS[name], reference)
    if form == "sympy":
        return "".join(f"# {title}\n{value}\n" for title, value in to_sympy(derivation).items())
    return document(
        derivation, reference, {"text": "equations.txt", "latex": "equations.tex"}[form]
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m generator", description=__doc__)
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--check", action="store_true", help="fail if a generated file is stale")
    action.add_argument("--show", choices=METHODS, help="print one method's equations")
    parser.add_argument("--only", choices=METHODS, nargs="+", help="leave other methods alone")
    parser.add_argument("--format", choices=("text", "latex", "sympy"), help="for --show")
    parser.add_argument("--rohf", action="store_true", help="show the terms that ROHF adds, too")
    options = parser.parse_args(arguments)
    if not options.show and (options.format or options.rohf):
        parser.error("--format and --rohf go with --show")
    if options.show:
        reference = "rohf" if options.rohf else "uhf"
        if reference not in METHODS[options.show].level.references:
            parser.error(f"{options.show} has no ROHF form")
        print(show(options.show, reference, options.format or "text"), end="")
        return 0
    files = generate([METHODS[name] for name in options.only or METHODS])
    stale, orphaned = differences(files)
    if options.only:
        orphaned = []
    if options.check:
        for path in stale + orphaned:
            print(f"stale: {path}; run python -m generator", file=sys.stderr)
        return 1 if stale or orphaned else 0
    for path in stale:
        (ROOT / path).parent.mkdir(parents=True, exist_ok=True)
        (ROOT / path).write_text(files[path], encoding="utf-8", newline="\n")
    for path in orphaned:
        (ROOT / path).unlink()
    print(f"{len(files)} files: {len(stale)} written, {len(orphaned)} removed")
    return 0


if __name__ == "__main__":
    sys.exit(main())
