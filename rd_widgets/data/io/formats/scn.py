"""SCN files of the DCPROGS programs: a header, then arrays of durations, amplitudes and flags."""

import struct
from dataclasses import replace

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_dwell_count
from ....common.states import Array
from ..dwell_rows import DwellRows, Ends
from ..request import Request
from ..sources import File

_SIMULATED = -103
_UNUSABLE, _SWEEP_STARTS, _SWEEP_ENDS = 8, 32, 64  # Bits of an interval's flag.


def is_scn(head: bytes) -> bool:
    return int.from_bytes(head[:4], "little", signed=True) in (_SIMULATED, 103, 104) and len(head) >= 4


def read_scn(file: File, request: Request) -> DwellRows:
    head = file.head()
    if len(head) < 12:
        raise InputError("The SCN file is truncated within its header.")
    version, position, count = struct.unpack_from("<iii", head)
    if position <= 12 or count < 1:
        raise InputError(f"The SCN header is damaged: it gives {count:,} intervals at byte {position:,}.")
    check_dwell_count(count)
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
    seconds = durations.astype(float) * request.seconds("ms")
    rows = scan_rows(DwellRows(durations=seconds, states=amplitudes, breaks=np.zeros(count, bool)), flags)
    assert rows.unusable is not None
    if version != _SIMULATED:
        if rows.ends is not Ends.CENSORED and (amplitudes == 0).any():
            # As DCPROGS has it: the recording stopped in its last shutting, or in an opening after it.
            rows.unusable[count - 1 - np.argmax(amplitudes[::-1] == 0) :] = True
    elif min(position, len(head)) > 153:
        rows.dead_time = _resolution(head, float(abs(durations).min()), request)
    return rows


def scan_rows(rows: DwellRows, flags: Array) -> DwellRows:
    """The durations and amplitudes of an SCN file or of its text dump, with what their flags say."""
    sweeps = flags & _SWEEP_STARTS > 0
    sweeps[1:] |= flags[:-1] & _SWEEP_ENDS > 0
    ends = Ends.COMPLETE if rows.ends is Ends.UNKNOWN else rows.ends
    return replace(
        rows,
        durations=abs(rows.durations),
        coding="scan",
        breaks=rows.breaks | sweeps,
        ends=Ends.CENSORED if sweeps.any() else ends,
        unusable=(flags & _UNUSABLE > 0) | (rows.durations < 0),
    )


def _resolution(head: bytes, shortest: float, request: Request) -> float:
    """The dead time that was imposed on a simulated record, if the intervals bear it out."""
    openings, shuttings = (float(f"{time:.6g}") for time in struct.unpack_from("<ff", head, 145))
    if request.unit is None and openings == shuttings and 0 < openings <= shortest * (1 + 1e-6):
        request.note("The dead time is the resolution that the file states, unless a longer one is imposed.")
        return float(f"{openings * 1e-3:.6g}")
    return 0.0
