"""Whether two recordings are of the same process (Section III.4)."""
