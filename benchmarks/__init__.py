"""Speed, growth and truth. The figures are in the manual; docs/performance.md says where."""

import os

FIRST_SEED = int(os.environ.get("FIRST_SEED", 1000))
"""Every truth benchmark counts its seeds, and its random schemes, from here. The tests use lower ones."""
