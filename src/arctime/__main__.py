"""`python -m arctime`."""

import sys

# Python puts the working folder first on the path, where a user's random.py would hide its own.
if not sys.flags.safe_path:
    del sys.path[0]

from arctime.cli import main

raise SystemExit(main())
