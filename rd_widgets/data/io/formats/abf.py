"""Axon binary files, through pyabf. Each sweep is a trace."""

import struct
import warnings

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ....common.states import Array
from ...idealization.samples import Samples
from ..request import Request
from ..sources import File
from .libraries import chosen_channel, failures_of, required

_BLOCK = 512
_PROTOCOL, _STRINGS, _DATA, _SWEEPS = 0, 9, 10, 15  # Places in the list of sections of version 2.


def is_abf(head: bytes) -> bool:
    return head[:4] in (b"ABF ", b"ABF2") and b"\0" in head[:64]


def read_abf(file: File, request: Request) -> Samples:
    pyabf = required("pyabf", "an ABF file")
    with failures_of("an ABF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyabf warns about stimulus waveforms, which play no part here.
        _check_header(file)
        with file.on_disk(".abf") as path:
            abf = pyabf.ABF(str(path), cacheStimulusFiles=False)
        names, units = ([text.strip(" \0") for text in texts] for texts in (abf.adcNames, abf.adcUnits))
        channel = chosen_channel(names, units, request)
        interval, lengths = _timing(file, abf.channelCount)
        if len(lengths) != abf.sweepCount or lengths.sum() != abf.data.shape[1]:
            lengths = np.full(abf.sweepCount, abf.sweepPointCount)
        traces = np.split(abf.data[channel], np.cumsum(lengths)[:-1])
    label = f"{names[channel]} ({units[channel]})"
    request.note(f"Read as an ABF file, from the channel {label!r}.")
    return Samples(traces, request.sample_interval or interval, label)


def _check_header(file: File) -> None:
    """pyabf makes lists of whatever sizes a header gives, so they are checked against the file first."""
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
        sections = [(data, 2, samples), (tags, 64, tag_count)]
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
    if head.startswith(b"ABF2"):
        sections = _sections(head)
        with file.open() as stream:
            stream.seek(sections[_PROTOCOL][0] * _BLOCK + 2)
            (microseconds,) = struct.unpack("<f", stream.read(4))
            block, size, count = sections[_SWEEPS]
            stream.seek(block * _BLOCK)
            if size == 8 and count > 0:  # Each entry is a start and a length.
                lengths = np.frombuffer(stream.read(size * count), "<i4")[1::2] // channels
    else:
        microseconds = struct.unpack_from("<f", head, 122)[0] * channels
    return float(f"{microseconds * 1e-6:.7g}"), lengths
