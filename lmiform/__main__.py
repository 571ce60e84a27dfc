"""``python -m lmiform``."""

import sys

from lmiform.cli import main

if __name__ == "__main__":
    sys.exit(main())
