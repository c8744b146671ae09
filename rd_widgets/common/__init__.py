"""What every layer shares: errors, limits, the two states, progress, safe writing and a climber."""
