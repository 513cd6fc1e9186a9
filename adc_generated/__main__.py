"""`python -m adc_generated` is the `adc` command."""

import sys

from adc_generated.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
