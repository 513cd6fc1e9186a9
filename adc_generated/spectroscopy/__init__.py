"""What is built on results: ensembles of geometries, and basis-set extrapolation."""
