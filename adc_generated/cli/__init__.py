"""The `adc` command: input files, the SCF, progress and output."""
