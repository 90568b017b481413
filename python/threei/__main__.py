"""`python -m threei`."""

import sys

from threei.cli import main

if __name__ == "__main__":
    sys.exit(main())
