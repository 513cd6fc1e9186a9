"""The interface of PySCF's molecular IP- and EA-ADC: `from adc_generated import pyscf_adc as adc`.

docs/pyscf.md says what is offered, and where the numbers differ.
"""

from adc_generated.pyscf_adc.calculation import ADC, RADC, UADC

__all__ = ["ADC", "RADC", "UADC"]
