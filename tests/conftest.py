import sys

# PySCF takes pytblis, of the `benchmark` extra, if it can. Its threads spin while they wait for
# each other, which makes the peer's tests many times slower when test processes share the cores.
sys.modules.setdefault("pytblis", None)
