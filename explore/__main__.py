"""`python -m explore` is the `srn` command."""

import sys

from explore.cli import main

sys.exit(main())
