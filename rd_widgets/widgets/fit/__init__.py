"""The steps of the fit widget."""
