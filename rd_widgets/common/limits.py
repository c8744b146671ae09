"""Sizes past which input is refused at once."""

from .errors import InputError

MAX_SUBSTATES = 100
MAX_DWELLS = 50_000_000
MAX_SAMPLES = 500_000_000
MAX_FILE_BYTES = 8 * 2**30
RATE_RANGE = (1e-30, 1e30)
MAX_COMPONENTS = 10  # Exponential components in one state of a fitted form.
MAX_SAMPLED_PHASES = 40  # Phases in a model of samples. The memory needed grows with their square.
MAX_FORM_SIZE = 6  # Substates in one state of a fitted form.
FAINTEST_CONNECTION = 1e-14  # A probability up to this is rounding, and is not shown.

UPLOAD_VARIABLE = "RD_WIDGETS_UPLOAD_BYTES"
"""The environment variable that tells widgets how large an upload their server takes."""


def check_dwell_count(count: int) -> None:
    if count > MAX_DWELLS:
        raise InputError(f"{count:,} dwells are past the limit of {MAX_DWELLS:,}.")


def check_sample_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"{count:,} samples are past the limit of {MAX_SAMPLES:,}.")
