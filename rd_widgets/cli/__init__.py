"""The ``rd-widgets`` command."""

from .command import main

__all__ = ["main"]
