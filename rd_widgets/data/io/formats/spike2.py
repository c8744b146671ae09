"""32-bit Spike2 files (SON): a header, a table of channels, and for each channel a chain of blocks of samples.

They are read directly, because neo pads a short channel with a zero, and its sample interval overflows beyond
32,767 units of the time base. Each stretch between pauses is a trace.
"""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ....common.states import Array
from ...idealization.samples import Samples
from ..request import Request
from ..sources import File
from .libraries import chosen_channel

_HEADER_SIZE, _CHANNEL_SIZE = 512, 140
# The next block, the first and last time, and the number of samples.
_BLOCK_HEADER = struct.Struct("<4xiii2xH")
_SAMPLE_TYPES = {1: "<i2", 9: "<f4"}  # By the kind of channel. The other kinds hold events.
_COUNTS_PER_VOLT = 6553.6


class _Channel(NamedTuple):
    """A waveform channel. Its samples are ``gain * stored + offset``, and ``ticks`` of the file's clock apart."""

    name: str
    unit: str
    sample_type: str
    gain: float
    offset: float
    ticks: int
    first_block: int
    last_block: int


def is_spike2(head: bytes) -> bool:
    return re.match(rb"(?s).\0\(C\) CED 87", head) is not None


def read_spike2(file: File, request: Request) -> Samples:
    """One waveform channel of a file, with a trace for each stretch between pauses."""
    with file.open() as stream:
        head = _read(stream, 0, _HEADER_SIZE)
        version, units_per_tick, ticks_per_conversion, count, time_base = struct.unpack_from(
            "<h18xHH6xH12xd", head
        )
        table = _read(stream, _HEADER_SIZE, count * _CHANNEL_SIZE)
        entries = (table[k : k + _CHANNEL_SIZE] for k in range(0, len(table), _CHANNEL_SIZE))
        channels = [c for entry in entries if (c := _channel(entry, version, ticks_per_conversion))]
        if not channels:
            raise InputError("The Spike2 file holds no sampled signal.")
        channel = channels[chosen_channel([c.name for c in channels], [c.unit for c in channels], request)]
        stretches: list[list[Array]] = []
        total, previous_end = 0, None
        for start, end, samples in _blocks(stream, channel, _HEADER_SIZE if version >= 9 else 1):
            request.monitor.check()
            check_sample_count(total := total + len(samples))
            if previous_end is None or start - previous_end > channel.ticks:
                stretches.append([])
            stretches[-1].append(samples)
            previous_end = end
    traces = [
        np.concatenate(blocks, dtype=np.float32) * channel.gain + channel.offset for blocks in stretches
    ]
    interval = channel.ticks * units_per_tick * (time_base if version >= 6 else 1e-6)
    label = f"{channel.name} ({channel.unit})"
    request.note(f"Read as a Spike2 file, from the channel {label!r}.")
    return Samples(traces, request.sample_interval or float(f"{interval:.7g}"), label)


def _channel(entry: bytes, version: int, ticks_per_conversion: int) -> _Channel | None:
    """The channel that an entry of the table describes, or None unless it holds samples."""
    first, last = struct.unpack_from("<ii", entry, 6)
    ticks, name, kind, scale, offset, unit, divisor = struct.unpack_from("<i2x10p4xBxff6pH", entry, 102)
    if kind not in _SAMPLE_TYPES or first <= 0:
        return None
    gain, offset = (scale / _COUNTS_PER_VOLT, offset) if kind == 1 else (1.0, 0.0)
    ticks = ticks if version >= 6 else divisor * ticks_per_conversion
    name, unit = (text.decode("cp1252", "replace").strip(" \0") for text in (name, unit))
    return _Channel(name, unit, _SAMPLE_TYPES[kind], gain, offset, ticks, first, last)


def _blocks(stream: BinaryIO, channel: _Channel, pointer_unit: int) -> Iterator[tuple[int, int, Array]]:
    """The first time, last time and samples of each block. Its pointers count in ``pointer_unit`` bytes."""
    pointer, seen = channel.first_block, set()
    while pointer > 0:
        if pointer in seen:
            raise InputError("The Spike2 file is damaged: its chain of blocks runs in a circle.")
        seen.add(pointer)
        position = pointer * pointer_unit
        following, start, end, count = _BLOCK_HEADER.unpack(_read(stream, position, _BLOCK_HEADER.size))
        content = _read(stream, position + _BLOCK_HEADER.size, count * np.dtype(channel.sample_type).itemsize)
        yield start, end, np.frombuffer(content, channel.sample_type)
        pointer = 0 if pointer == channel.last_block else following


def _read(stream: BinaryIO, position: int, size: int) -> bytes:
    stream.seek(position)
    if len(content := stream.read(size)) < size:
        raise InputError(f"The Spike2 file is truncated: it should have {position + size:,} bytes or more.")
    return content
