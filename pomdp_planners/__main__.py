"""`python -m pomdp_planners`."""

import sys

from pomdp_planners.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
