"""Equilibrium geometries of the nucleobases. Needs geomeTRIC, from the `validation` extra."""

from pathlib import Path

from pyscf import dft, gto

from adc_generated.base.files import write_text

GEOMETRIES = Path(__file__).parent / "geometries"
LEVEL = "PBE/6-31G*"
# Energy in hartree, gradients in hartree/bohr, steps in angstrom. Loose, as the grid is coarse.
CONVERGENCE = {
    "convergence_energy": 5e-5,
    "convergence_grms": 4e-4,
    "convergence_gmax": 1e-3,
    "convergence_drms": 1e-2,
    "convergence_dmax": 2e-2,
}


def geometry_file(name: str) -> Path:
    return GEOMETRIES / f"{name}.xyz"


def optimise(name: str) -> None:
    """Relax the stored geometry and store it again. A mirror plane of the start is kept."""
    from pyscf.geomopt import geometric_solver

    functional, basis = LEVEL.split("/")
    mol = gto.M(atom=str(geometry_file(name)), basis=basis, verbose=0)
    mf = dft.RKS(mol, xc=functional).density_fit(auxbasis="def2-universal-jfit")
    mf.grids.atom_grid = (45, 194)
    mf.conv_tol = 1e-7
    converged, relaxed = geometric_solver.kernel(mf, maxsteps=20, **CONVERGENCE)
    if not converged:
        raise RuntimeError(f"the geometry of {name} did not converge; its file is unchanged")
    lines = [str(mol.natm), f"{name}, optimised with {LEVEL}, fitted integrals"]
    for symbol, position in zip(relaxed.elements, relaxed.atom_coords("angstrom"), strict=True):
        lines.append(f"{symbol:2}" + "".join(f"{value:z10.4f}" for value in position))
    write_text(geometry_file(name), "\n".join(lines) + "\n")
