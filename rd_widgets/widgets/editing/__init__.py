"""The parts of the scheme editor."""
