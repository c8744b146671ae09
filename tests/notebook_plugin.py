"""Settings for nbval and its kernels. pyproject.toml loads this before anything imports NumPy."""

import os

# The matrices are small, so threads only make the test workers compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collectstart(collector):
    """Compare a notebook's text, but not its pictures, whose last digits depend on the machine."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html", "image/svg+xml")
