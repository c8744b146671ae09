"""Jupyter widgets. They show and edit; the mathematics is in the core."""
