"""`python -m bayes_penfa` is the `bayes-penfa` command."""

import sys

from bayes_penfa.cli import main

if __name__ == "__main__":
    sys.exit(main())
