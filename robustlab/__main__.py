"""`python -m robustlab` is the `robustlab` command."""

import sys

from robustlab.notebook._cli import main

if __name__ == "__main__":
    sys.exit(main())
