"""Axon binary files, through pyabf. Each sweep, or each stretch between pauses, is a trace.

What pyabf rounds, ignores or refuses is read from the header here: the sample interval, the lengths in the synch
array, the amplifier's filter, and version 1's split clock and floating-point samples.
"""

import struct
import warnings
from functools import partial

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ....common.states import Array
from ...idealization.samples import Samples
from ...units import format_time
from ..request import Request
from ..sources import File
from .libraries import chosen_channel, failures_of, required

_BLOCK = 512
_LONG_HEADER = 12  # The blocks of a version 1 header that has the telegraphs.
_PROTOCOL, _INPUTS, _STRINGS, _DATA, _SYNCH = 0, 1, 9, 10, 15  # Places in the list of sections of version 2.
_BYPASSED = 100_000  # The frequency, in Hz, that stands for no filter.
_GAP_FREE, _EPISODIC = 3, 5  # Modes of acquisition.


def is_abf(head: bytes) -> bool:
    return head[:4] in (b"ABF ", b"ABF2") and b"\0" in head[:64]


def read_abf(file: File, request: Request) -> dict[str, Samples]:
    """One channel of a file, in a group of traces for each sample interval."""
    with failures_of("an ABF file"):
        _check_header(file)
        head = file.head()
        names, units, data, sweep_count = _float_channels(file) if _has_floats(head) else _channels(file)
        channel = chosen_channel(names, units, request)
        interval, lengths = _timing(file, len(names))
        if lengths.sum() != data.shape[1] or lengths.min() < 0:
            lengths = np.full(sweep_count, data.shape[1] // sweep_count)
        traces = np.split(data[channel], np.cumsum(lengths)[:-1])
        split = _split_clock(head, len(names), len(traces[0]))
        frequency = _filter_frequency(file, channel)
    label = f"{names[channel]} ({units[channel]})"
    samples = partial(Samples, label=label, filter_frequency=frequency)
    request.note(f"Read as an ABF file, from the channel {label!r}.")
    if split is None or split[1] == interval or request.sample_interval:
        return {"": samples(traces, request.sample_interval or interval)}
    change, second = split
    request.note(f"The clock is split: each sweep changes its sample interval after {change:,} samples.")
    return {
        f"at {format_time(interval)}": samples([trace[:change] for trace in traces], interval),
        f"at {format_time(second)}": samples([trace[change:] for trace in traces], second),
    }


def _channels(file: File) -> tuple[list[str], list[str], Array, int]:
    """The channels' names, units and samples, and the number of sweeps, as pyabf gives them."""
    pyabf = required("pyabf", "an ABF file")
    with file.on_disk(".abf") as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyabf warns about stimulus waveforms, which play no part here.
        abf = pyabf.ABF(str(path), cacheStimulusFiles=False)
    names, units = ([text.strip(" \0") for text in texts] for texts in (abf.adcNames, abf.adcUnits))
    return names, units, abf.data, abf.sweepCount


def _has_floats(head: bytes) -> bool:
    return head.startswith(b"ABF ") and struct.unpack_from("<h", head, 100) == (1,)


def _float_channels(file: File) -> tuple[list[str], list[str], Array, int]:
    """The names, units, samples and number of sweeps of a version 1 file of floats, which need no scaling."""
    head = file.head()
    mode, count, ignored, sweep_count = struct.unpack_from("<hihi", head, 8)
    (block,), (channel_count,) = struct.unpack_from("<i", head, 40), struct.unpack_from("<h", head, 120)
    inputs = struct.unpack_from("<16h", head, 410)[:channel_count]
    names, units = (
        [head[start + k * size :][:size].decode("cp1252", "replace").strip(" \0") for k in inputs]
        for start, size in ((442, 10), (602, 8))
    )
    with file.open() as stream:
        stream.seek(block * _BLOCK + 4 * ignored)
        data = np.frombuffer(stream.read(4 * count), "<f4").reshape(-1, channel_count).T
    return names, units, data, 1 if mode == _GAP_FREE else max(sweep_count, 1)


def _split_clock(head: bytes, channels: int, sweep_length: int) -> tuple[int, float] | None:
    """The sample of each sweep at which a version 1 file changes to a second interval, and that interval."""
    if head.startswith(b"ABF2") or struct.unpack_from("<h", head, 8) != (_EPISODIC,):
        return None
    (microseconds,), (change,) = struct.unpack_from("<f", head, 126), struct.unpack_from("<i", head, 194)
    change = change // channels or sweep_length // 2
    return (
        (change, _seconds(microseconds * channels))
        if microseconds > 0 and 0 < change < sweep_length
        else None
    )


def _filter_frequency(file: File, channel: int) -> float | None:
    """The corner of the amplifier's filter. The header holds a default unless the amplifier telegraphed it."""
    head = file.head()
    with file.open() as stream:
        if head.startswith(b"ABF2"):
            block, size, _ = _sections(head)[_INPUTS]
            places = (block * _BLOCK + channel * size + 2, block * _BLOCK + channel * size + 10)
        else:
            (number,) = struct.unpack_from("<h", head, 410 + 2 * channel)
            (data_block,) = struct.unpack_from("<i", head, 40)
            if data_block < _LONG_HEADER or not 0 <= number < 16:
                return None
            places = (4512 + 2 * number, 4640 + 4 * number)
        stream.seek(places[0])
        is_telegraphed = any(stream.read(2))
        stream.seek(places[1])
        (frequency,) = struct.unpack("<f", stream.read(4))
    return frequency if is_telegraphed and 0 < frequency < _BYPASSED else None


def _seconds(microseconds: float) -> float:
    return float(f"{microseconds * 1e-6:.7g}")


def _check_header(file: File) -> None:
    """Check the sizes in the header against the file, since pyabf makes lists of whatever sizes it gives."""
    head = file.head()
    if head.startswith(b"ABF2"):
        sections = _sections(head)
        sweeps, samples = struct.unpack_from("<I", head, 12)[0], sections[_DATA][2]
        if any(
            count > (file.size if size else 1000)
            for _, size, count in sections[:_DATA] + sections[_DATA + 1 :]
        ):
            raise InputError("The header of the ABF file is damaged.")
        del sections[_STRINGS]  # Its size is that of all the strings together.
    else:
        samples, _, sweeps = struct.unpack_from("<ihi", head, 10)
        data, tags, tag_count = struct.unpack_from("<iii", head, 40)
        sections = [(data, 4 if _has_floats(head) else 2, samples), (tags, 64, tag_count)]
    if samples < 1 or not 0 <= sweeps <= samples:
        raise InputError(f"The ABF header is damaged: it gives {samples:,} samples in {sweeps:,} sweeps.")
    check_sample_count(samples)
    needed = max(block * _BLOCK + size * count for block, size, count in sections if count)
    if needed > file.size:
        raise InputError(
            f"The ABF file is truncated: it should have {needed:,} bytes, but has {file.size:,}."
        )


def _sections(head: bytes) -> list[tuple[int, int, int]]:
    """For each section of version 2, its first block, the size of an entry, and the number of entries."""
    return [struct.unpack_from("<IIi", head, place) for place in range(76, 364, 16)]


def _timing(file: File, channels: int) -> tuple[float, Array]:
    """The sample interval, which pyabf gives only rounded, and the sweeps' lengths if the file lists them."""
    head, lengths = file.head(), np.zeros(0, dtype=int)
    with file.open() as stream:
        if head.startswith(b"ABF2"):
            sections = _sections(head)
            stream.seek(sections[_PROTOCOL][0] * _BLOCK + 2)
            (microseconds,) = struct.unpack("<f", stream.read(4))
            block, size, count = sections[_SYNCH]
        else:
            microseconds = struct.unpack_from("<f", head, 122)[0] * channels
            (block, count), size = struct.unpack_from("<ii", head, 92), 8
        if size == 8 and count > 0 and 0 < block * _BLOCK <= file.size - size * count:
            stream.seek(block * _BLOCK)
            lengths = np.frombuffer(stream.read(size * count), "<i4")[1::2] // channels  # After each start.
    return _seconds(microseconds), lengths
