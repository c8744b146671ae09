"""The files of other acquisition programs, through neo: WinEDR, WinWCP, Spike2 and AxoGraph."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ...idealization.samples import Samples
from ..request import Request
from ..sources import File
from .libraries import chosen_channel, failures_of, required


class Amplifier(NamedTuple):
    name: str
    signature: bytes  # A pattern for the start of the file.
    reader: str  # The class in neo.rawio.
    suffix: str


AMPLIFIERS = (
    Amplifier(
        "a WinWCP file", rb"(?s)(?=VER=)(?=.{0,1024}\r\nNBD=)(?=.{0,1024}\r\nNR=)", "WinWcpRawIO", ".wcp"
    ),
    Amplifier(
        "a WinEDR file", rb"(?s)(?=[A-Z]+=)(?=.{0,2048}\bNBH=)(?=.{0,2048}\bNP=)", "WinEdrRawIO", ".edr"
    ),
    Amplifier("a Spike2 file", rb"(?s).\0\(C\) CED 87", "Spike2RawIO", ".smr"),
    Amplifier("an AxoGraph file", rb"(AxGr|axgx)\0", "AxographRawIO", ".axgx"),
)


def amplifier_of(head: bytes) -> Amplifier | None:
    return next((each for each in AMPLIFIERS if re.match(each.signature, head)), None)


def read_amplifier(file: File, amplifier: Amplifier, request: Request) -> Samples:
    """Each sweep of one channel is a trace."""
    required("neo", amplifier.name)
    rawio = required("neo.rawio", amplifier.name)
    with failures_of(amplifier.name), file.on_disk(amplifier.suffix) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samples = _samples(getattr(rawio, amplifier.reader)(filename=str(path)), request)
    request.note(f"Read as {amplifier.name}, from the channel {samples.label!r}.")
    return samples


def _samples(reader: Any, request: Request) -> Samples:
    reader.parse_header()
    channels = reader.header["signal_channels"]
    if not len(channels):
        raise InputError("The file holds no sampled signal.")
    names, units = ([text.strip(" \0") for text in channels[part].tolist()] for part in ("name", "units"))
    k = chosen_channel(names, units, request)
    # neo groups channels into streams, and numbers them within each.
    stream = reader.header["signal_streams"]["id"].tolist().index(channels["stream_id"][k])
    place = int(np.count_nonzero(channels["stream_id"][:k] == channels["stream_id"][k]))
    where = {"stream_index": stream, "channel_indexes": [place]}
    sweeps = [(b, s) for b in range(reader.block_count()) for s in range(reader.segment_count(b))]
    check_sample_count(sum(reader.get_signal_size(*sweep, stream) for sweep in sweeps))
    traces = [
        reader.rescale_signal_raw_to_float(reader.get_analogsignal_chunk(*sweep, **where), **where)[:, 0]
        for sweep in sweeps
    ]
    interval = request.sample_interval or float(f"{1 / channels['sampling_rate'][k]:.7g}")
    return Samples(traces, interval, f"{names[k]} ({units[k]})")
