"""The entry modules: the public functions of each method, with a keyword for each option."""

from dataclasses import MISSING, Field, fields

from adc_generated.driver.options import Options, RunOptions, SpectrumOptions
from generator.render.environment import fill
from generator.theory.methods import Method


def _parameters(options: list[Field]) -> list[str]:
    def declared(option: Field) -> str:
        default = "" if option.default is MISSING else f" = {option.default!r}"
        return f"{option.name}: {option.type}{default}"

    positional = [declared(option) for option in options if not option.kw_only]
    return [*positional, "*", *(declared(option) for option in options if option.kw_only)]


def entry_source(method: Method, properties: str) -> str:
    options = {
        kind.__name__: sorted(
            (option for option in fields(kind) if method.kind in option.metadata["kinds"]),
            key=lambda option: bool(option.kw_only),
        )
        for kind in (Options, RunOptions, SpectrumOptions)
    }
    parameters = {name: _parameters(each) for name, each in options.items()}
    return fill(
        "entry.py", method=method, properties=properties, options=options, parameters=parameters
    )
