"""`python -m sdmmsa`, the same as the command `sdmmsa`."""

import sys

from sdmmsa._cli import main

if __name__ == "__main__":
    sys.exit(main())
