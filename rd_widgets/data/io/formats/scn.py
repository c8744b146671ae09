"""SCN files of the DCPROGS programs: a header, then arrays of durations, amplitudes and flags."""

import struct

import numpy as np

from ....common.errors import InputError
from ....common.states import Array
from ..classes import states_of_numbers
from ..dwell_rows import DwellRows, check_row_count
from ..request import Request
from ..sources import File

_SIMULATED = -103
_UNUSABLE = 8


def is_scn(head: bytes) -> bool:
    return int.from_bytes(head[:4], "little", signed=True) in (_SIMULATED, 103, 104) and len(head) >= 4


def read_scn(file: File, request: Request) -> DwellRows:
    head = file.head()
    if len(head) < 12:
        raise InputError("The SCN file is truncated within its header.")
    version, position, count = struct.unpack_from("<iii", head)
    if position <= 12 or count < 1:
        raise InputError(f"The SCN header is damaged: it gives {count:,} intervals at byte {position:,}.")
    check_row_count(count)
    if (needed := position - 1 + 7 * count) > file.size:
        raise InputError(
            f"The SCN file is truncated: {count:,} intervals need {needed:,} bytes, but it has {file.size:,}."
        )
    with file.open() as stream:
        stream.seek(position - 1)
        durations, amplitudes, flags = (
            np.frombuffer(stream.read(count * size), kind)
            for size, kind in ((4, "<f4"), (2, "<i2"), (1, "u1"))
        )
    if not (finite := np.isfinite(durations)).all():
        raise InputError(f"The SCN file is damaged: interval {finite.argmin() + 1:,} has no finite length.")
    request.note(f"Read as an SCN file, version {version}.")
    rows = scan_rows(durations.astype(float) * request.seconds("ms"), amplitudes, flags, request)
    if version != _SIMULATED:
        if rows.unusable is not None and amplitudes[-1] == 0:
            rows.unusable[-1] = True  # The recording stopped during it.
    elif min(position, len(head)) > 153:
        rows.dead_time = _resolution(head, float(abs(durations).min()), request)
    return rows


def scan_rows(durations: Array, amplitudes: Array, flags: Array, request: Request) -> DwellRows:
    """The three columns of an SCN file or of its text dump."""
    if request.on is None and request.off is None and request.threshold is None:
        request.note("An amplitude of 0 is off, and any other is on.")
        states = (amplitudes != 0).view(np.int8)
    else:
        states = states_of_numbers(amplitudes.astype(float), request, amplitudes=True)
    unusable = (flags & _UNUSABLE > 0) | (durations < 0)
    return DwellRows(durations=abs(durations), states=states, unusable=unusable)


def _resolution(head: bytes, shortest: float, request: Request) -> float:
    """The dead time that was imposed on a simulated record, if the intervals bear it out."""
    openings, shuttings = (float(f"{time:.6g}") for time in struct.unpack_from("<ff", head, 145))
    if request.unit is None and openings == shuttings and 0 < openings <= shortest * (1 + 1e-6):
        request.note("The dead time is the resolution that the file states, unless a longer one is imposed.")
        return float(f"{openings * 1e-3:.6g}")
    return 0.0
