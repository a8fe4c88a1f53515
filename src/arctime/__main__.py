"""`python -m arctime`."""

from arctime.cli import main

raise SystemExit(main())
