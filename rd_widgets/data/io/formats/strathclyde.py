"""WinWCP and WinEDR files of the Strathclyde Electrophysiology Software: KEY=value lines over 16-bit samples.

They are read directly, because neo fails on present-day dates and comments, and ignores the order of the channels,
each sweep's gain, and the rejection of sweeps.

References
----------
.. [1] J. Dempster, WinWCP source code, https://github.com/johndempster/WinWCPXE
"""

import math
import re
from collections import defaultdict

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ....common.messages import Advice, Message
from ....common.states import Array
from ...idealization.samples import Samples
from ...units import format_time
from ..request import Request, shown
from ..sources import File
from .libraries import chosen_channel

_SECTOR = 512
_LONGEST_HEADER = 1 << 15
_MOST_CHANNELS = 128
# The byte of a sweep's header at which its sample interval lies. The voltage ranges follow.
_INTERVAL_OFFSET = 20


def is_wcp(head: bytes) -> bool:
    return head.startswith(b"VER=") and b"\nNBD=" in head and b"\nNC=" in head


def is_edr(head: bytes) -> bool:
    return re.match(rb"[A-Z]+=", head) is not None and all(
        re.search(rb"(?m)^%s=" % key, head) for key in (b"NBH", b"NP", b"NC")
    )


class _Header:
    """The settings at the start of a file. A comment is free Windows-1252 text, which may hold "=" itself."""

    def __init__(self, content: bytes, program: str) -> None:
        self.program = program
        lines = content.replace(b"\0", b"").decode("cp1252", "replace").split("\n")
        self.settings = {key: value.strip() for key, _, value in (x.partition("=") for x in reversed(lines))}
        self.channel_count = self.count("NC", least=1, most=_MOST_CHANNELS)
        self.full_scale = (self.count("ADCMAX", 0) or 2047) + 1

    def number(self, key: str, default: float | None = None) -> float:
        """A finite setting, whose decimal mark is that of the computer that recorded it."""
        if not self.settings.get(key) and default is not None:
            return default
        try:
            number = float(self.settings[key].replace(",", "."))
        except (KeyError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise self.damaged(key)
        return number

    def count(self, key: str, default: int | None = None, *, least: int = 0, most: int = 2**40) -> int:
        """A setting that is a whole number from ``least`` to ``most``."""
        if not least <= (number := self.number(key, default)) <= most:
            raise self.damaged(key)
        return int(number)

    def factor(self, key: str, default: float | None = None) -> float:
        """A setting that cannot be zero, such as a gain."""
        if not 1e-30 < abs(number := self.number(key, default)) < 1e30:
            raise self.damaged(key)
        return number

    def damaged(self, key: str) -> InputError:
        return InputError(
            f"The {self.program} header is damaged: {key} is {shown(self.settings.get(key, ''))}."
        )

    def chosen(self, request: Request) -> tuple[int, str]:
        """The number and the label of the channel to read."""
        names = [self.settings.get(f"YN{k}") or f"Ch.{k}" for k in range(self.channel_count)]
        units = [self.settings.get(f"YU{k}", "") for k in range(self.channel_count)]
        channel = chosen_channel(names, units, request)
        label = f"{names[channel]} ({units[channel]})"
        request.note(f"Read as a {self.program} file, from the channel {label!r}.")
        return channel, label

    def samples(self, content: bytes, channel: int, default_column: int) -> Array:
        """One channel of interleaved samples, in the converter's units."""
        column = self.count(f"YO{channel}", default_column, most=self.channel_count - 1)
        rows = len(content) // (2 * self.channel_count)
        interleaved = np.frombuffer(content, "<i2", rows * self.channel_count)
        return interleaved[column :: self.channel_count].astype(np.float32)


def read_edr(file: File, request: Request) -> Samples:
    """The one continuous trace of a WinEDR file."""
    start = _Header(file.head(2048), "WinEDR").count("NBH", least=1, most=_LONGEST_HEADER)
    header = _Header(file.head(start), "WinEDR")
    count = header.count("NP") or max(file.size - start, 0) // 2  # A recording that was never closed has 0.
    check_sample_count(count)
    _check_size(file, start + 2 * count, header)
    channel, label = header.chosen(request)
    with file.open() as stream:
        stream.seek(start)
        trace = header.samples(stream.read(2 * count), channel, channel)
    volts_per_unit = header.factor(f"YCF{channel}") * header.factor(f"YAG{channel}", 1.0)
    trace -= header.number(f"YZ{channel}", 0.0)
    trace *= header.factor("AD") / (volts_per_unit * header.full_scale)
    interval = header.number("DT") * (1e-3 if header.settings.get("TU") == "ms" else 1.0)
    return Samples([trace], request.sample_interval or float(f"{interval:.7g}"), label)


def read_wcp(file: File, request: Request) -> dict[str, Samples]:
    """The accepted sweeps of a WinWCP file, in one group for each sample interval."""
    head = file.head(_LONGEST_HEADER)
    # NBH is in bytes in some versions and in sectors in others, so WinWCP itself looks for the first sweep.
    sectors = range(_SECTOR, len(head), _SECTOR)
    start = next((k for k in sectors if head[k : k + 4].upper() in (b"ACCE", b"REJE")), None)
    if start is None:
        raise InputError("The WinWCP file has no sweeps: it is empty or truncated.")
    header = _Header(head[:start], "WinWCP")
    channels, version = header.channel_count, header.number("VER", 0.0)
    analysis_size = header.count("NBA", 2, least=1 + channels // 120) * _SECTOR
    data_size = header.count("NBD", least=1) * _SECTOR
    count = header.count("NR", 0) or (file.size - start) // (analysis_size + data_size)
    check_sample_count(count * data_size // 2)
    _check_size(file, start + max(count, 1) * (analysis_size + data_size), header)
    channel, label = header.chosen(request)
    column = channel if 0 < version < 6 else channels - 1 - channel
    # Unless YR is negative, WinWCP shows each sweep less its first samples, which an opening would falsify.
    zero = header.number(f"YZ{channel}", 0.0) if header.number(f"YR{channel}", -1) < 0 else 0.0
    counts_per_unit = header.factor(f"YG{channel}") * header.full_scale

    groups = defaultdict(list)
    with file.open() as stream:
        stream.seek(start)
        for _ in range(count):
            request.monitor.check()
            analysis, data = stream.read(analysis_size), stream.read(data_size)
            if analysis[:4].upper() == b"REJE":
                request.count("Sweeps that were rejected in WinWCP, left out", 1)
                continue
            interval, *ranges = np.frombuffer(analysis, "<f4", 1 + channels, _INTERVAL_OFFSET).tolist()
            volts = (ranges[channel] if version >= 6 else 0) or ranges[0] or header.factor("AD")
            interval = interval if interval > 0 else header.number("DT")
            trace = (header.samples(data, channel, column) - zero) * (volts / counts_per_unit)
            groups[request.sample_interval or float(f"{interval:.6g}")].append(trace)
    if not groups:
        raise InputError("Every sweep was rejected in WinWCP. Accept those that are to be analysed.")
    if 0 < version < 6.2 and request.sample_interval is None:
        request.warn(
            "old_format",
            f"Files of version {version:g} may give their times in ms and their gains in mV.",
            Message("Check the sample interval, and correct it with ", Advice("sample_interval"), "."),
        )
    return {f"at {format_time(step)}": Samples(traces, step, label) for step, traces in groups.items()}


def _check_size(file: File, needed: int, header: _Header) -> None:
    if needed > file.size:
        raise InputError(
            f"The {header.program} file is truncated: it should have {needed:,} bytes, but has {file.size:,}."
        )
