"""`python -m bearing_eqf`."""

import sys

from bearing_eqf.cli import main

sys.exit(main())
