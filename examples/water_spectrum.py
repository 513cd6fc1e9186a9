"""Draw the valence photoelectron spectrum of water: python examples/water_spectrum.py [PICTURE]"""

import sys
from pathlib import Path

import numpy as np
from pyscf import gto, scf
from pyscf.data.nist import HARTREE2EV

from adc_generated import ip_adc3

mol = gto.M(atom=str(Path(__file__).with_name("water.xyz")), basis="cc-pvdz", verbose=0)
mf = scf.RHF(mol).run()
omega = np.linspace(8, 42, 600) / HARTREE2EV
spectrum = ip_adc3.spectrum(mf, omega, eta=0.3 / HARTREE2EV)
print(spectrum)
spectrum.plot(sys.argv[1] if len(sys.argv) > 1 else "water_spectrum.png")
