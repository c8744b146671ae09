"""What the fit widget has done, kept so that the same steps can be run and be written out as Python."""
