"""Which basis each atom gets from a list such as: cc-pvdz, O=aug-cc-pvdz, 3=sto-3g."""

import os
import re
from collections.abc import Sequence

from adc_generated.base.errors import InputError, warn
from adc_generated.cli.console import note
from adc_generated.cli.readers.elements import BARE, centre_symbol, element_of
from adc_generated.cli.readers.geometry import Geometry
from adc_generated.cli.readers.text import plain, quoted


def basis_choices(texts: Sequence[str]) -> dict[str, str]:
    """Names or paths by whom they are for, with "" for all others. A later choice wins."""
    choices = {}
    for text in texts:
        parts = [text] if os.path.isfile(text) else re.split(r"[,;\s]+(?=[\w()@:-]+\s*=)", text)
        for part in parts:
            who, sign, name = part.partition("=")
            is_for_some = sign and not os.path.isfile(part)
            choices[plain(who) if is_for_some else ""] = name.strip() if is_for_some else part
    return choices


def basis_of_each_atom(geometry: Geometry, choices: dict[str, str]) -> list[str]:
    """A number beats a label, and that an element. A ghost atom follows its element."""
    symbols = [symbol for symbol, _ in geometry.atoms]
    chosen = [(0, None if symbol == BARE else choices.get("")) for symbol in symbols]
    for who, name in choices.items():
        if not who:
            continue
        kind = None if re.search(r"\d", who) else centre_symbol(who)
        keys = zip(symbols, geometry.labels or symbols, strict=True)
        strengths = [
            [kind == element_of(s), kind == s, not kind and who.lower() == label.lower()]
            if not who.isdecimal()
            else [False, False, False, who == str(number)]
            for number, (s, label) in enumerate(keys, 1)
        ]
        atoms = [atom for atom, matches in enumerate(strengths) if any(matches)]
        for atom in atoms:
            strength = max(level for level, match in enumerate(strengths[atom], 1) if match)
            chosen[atom] = (strength, name) if strength >= chosen[atom][0] else chosen[atom]
        if not kind and not atoms:
            raise InputError(
                f"--basis {quoted(f'{who}={name}')} names no element, no label in the file, and "
                f"no atom number from 1 to {len(symbols)}"
            )
        if not atoms:
            warn(f"--basis {who}={name} is unused, as there is no {kind}")
        elif not kind:
            note(f"{name} on atom {', '.join(f'{n + 1} ({symbols[n]})' for n in atoms)}")
    for number, (symbol, (_, basis)) in enumerate(zip(symbols, chosen, strict=True), 1):
        if basis is None:
            example = "X=even:4s4p:0.05:3, or remove it if it is a dummy atom"
            advice = example if symbol == BARE else f"{symbol}=cc-pvdz, or one for all others"
            raise InputError(f"atom {number} ({symbol}) has no basis; give --basis {advice}")
    return [name for _, name in chosen if name is not None]
