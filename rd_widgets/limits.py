"""Sizes past which input is refused at once."""

MAX_SUBSTATES = 100
MAX_DWELLS = 50_000_000
MAX_SAMPLES = 500_000_000
MAX_FILE_BYTES = 8 * 2**30
