"""The highest maximum of a scheme's likelihood: one climb, its stages, the many starts, and telling maxima apart."""
