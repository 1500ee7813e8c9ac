"""`python -m aonn`, which is also how torchrun starts it."""

import sys

from aonn.cli import main

if __name__ == "__main__":
    sys.exit(main())
