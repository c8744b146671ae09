"""What every layer shares: errors, limits, the two states, progress and safe writing."""
