"""``python -m rea_sim.mock``."""

import sys

from rea_sim.mock.program import main

sys.exit(main())
