"""Each method's mean absolute error in eV, as measured for docs/which_method.md."""

from adc_generated.results.data import StatesData

# By kind and reference, and then by method.
VALENCE = {
    ("ip", "rhf"): {"adc2": 0.85, "adc2x": 0.67, "adc3": 0.38, "adc3-4+": 0.24, "adc4": 0.45},
    ("ea", "rhf"): {"adc2": 0.08, "adc2x": 0.17, "adc3": 0.03},
    ("ea", "uhf"): {"adc2": 0.18, "adc2x": 0.31, "adc3": 0.16},
}
STANDARDS = {"ip": "valence main lines, against FCI", "ea": "first affinities, against CCSD(T)"}
# In binding energy, and in chemical shift.
CORE = {"adc2": (1.4, 0.5), "adc2x": (0.7, 0.3), "adc3": (5.7, 0.9), "adc3-4+": (5.9, 0.6)}
CORE_BASIS = "cc-pCVDZ"
CORE_EDGES = ("c1s", "n1s", "o1s", "f1s")


def typical_error_notes(states: StatesData) -> list[str]:
    """One line for a table's footer, or none where nothing like this was measured."""
    variant = states.method + "-4+" * (states.self_energy == "4+")
    core = states.inputs.get("core")
    if core is None:
        if error := VALENCE.get((states.kind, states.reference), {}).get(variant):
            standard = STANDARDS[states.kind]
            return [f"Typical error: {error:.2f} eV for {standard} in the same basis."]
    elif variant in CORE and states.reference == "rhf" and _is_measured_edge(core, states):
        line, shift = CORE[variant]
        return [
            f"Typical error: {line:.1f} eV for 1s lines and {shift:.1f} eV for their shifts, "
            f"against experiment in {CORE_BASIS}."
        ]
    return []


def _is_measured_edge(core: object, states: StatesData) -> bool:
    if isinstance(core, str):
        return "".join(core.lower().split()) in CORE_EDGES
    elements = set(states.mol.elements if states.mol else ()) - {"H"}
    return bool(elements) and all(f"{element.lower()}1s" in CORE_EDGES for element in elements)
