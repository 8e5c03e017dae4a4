"""`python -m fastpoll`."""

import sys

from fastpoll._cli import main

if __name__ == "__main__":
    sys.exit(main())
