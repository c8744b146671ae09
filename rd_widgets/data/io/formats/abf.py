"""Axon binary files, through pyabf. Each sweep is a trace."""

import struct
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ....common.errors import AmbiguousInput, InputError
from ....common.states import Array
from ...idealization.samples import Samples, check_sample_count
from ..request import Request
from ..sources import File
from .libraries import failures_of, required

_BLOCK = 512
_STRINGS, _DATA = 9, 10  # Places in the list of sections of version 2.


def is_abf(head: bytes) -> bool:
    return head[:4] in (b"ABF ", b"ABF2") and b"\0" in head[:64]


def read_abf(file: File, request: Request) -> Samples:
    pyabf = required("pyabf", "an ABF file")
    with failures_of("an ABF file"), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyabf warns about stimulus waveforms, which play no part here.
        _check_header(file)
        path = file.content
        if (
            not isinstance(path, Path) or path.suffix.lower() == ".atf"
        ):  # pyabf wants a path, and not this one.
            with file.open() as stream:
                (path := Path(folder, "upload.abf")).write_bytes(stream.read())
        abf = pyabf.ABF(str(path), cacheStimulusFiles=False)
        channel = _channel(abf, request)
        traces = np.split(abf.data[channel], _sweep_ends(abf)[:-1])
        interval = request.sample_interval or _interval(abf)
        label = f"{abf.adcNames[channel]} ({abf.adcUnits[channel]})".replace("\0", "")
    request.note(f"Read as an ABF file, from the channel {label!r}.")
    return Samples(traces, interval, label)


def _check_header(file: File) -> None:
    """pyabf makes lists of whatever sizes a header gives, so they are checked against the file first."""
    head = file.head()
    if head.startswith(b"ABF2"):
        sections = [struct.unpack_from("<IIi", head, place) for place in range(76, 364, 16)]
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


def _channel(abf: Any, request: Request) -> int:
    names = [str(name).strip() for name in abf.adcNames]
    if request.column in names:
        return names.index(request.column)
    if request.column in range(len(names)):
        return int(request.column)
    currents = [k for k, unit in enumerate(abf.adcUnits) if unit.strip().endswith("A")]
    if request.column is None and (len(names) == 1 or len(currents) == 1):
        return currents[0] if currents else 0
    choices = names if len(set(names)) == len(names) else range(len(names))
    raise AmbiguousInput(f"The file has the channels {names}. Choose one with column=.", "column", choices)


def _interval(abf: Any) -> float:
    """From the header, because pyabf rounds the rate to a whole number."""
    if abf.abfVersion["major"] == 1:
        microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
    else:
        microseconds = abf._protocolSection.fADCSequenceInterval
    return float(f"{microseconds * 1e-6:.7g}")


def _sweep_ends(abf: Any) -> Array:
    lengths = np.array(getattr(getattr(abf, "_synchArraySection", None), "lLength", [])) // abf.channelCount
    if len(lengths) == abf.sweepCount and lengths.sum() == abf.data.shape[1]:
        return np.cumsum(lengths)
    return np.arange(1, abf.sweepCount + 1) * abf.sweepPointCount
