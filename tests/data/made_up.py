"""Small records with known content, and the bytes that various programs would save them as."""

import io
import struct

import numpy as np
import openpyxl

_random = np.random.default_rng(4)
IS_ON = np.arange(120) % 2 == 0
MS = np.round(_random.exponential(np.where(IS_ON, 2.0, 9.0)) + 0.05, 4)
STARTS = np.round(np.cumsum(MS) - MS, 4)
STATES = np.where(IS_ON, "on", "off")


def telegraph(random, size, on=12, off=20):
    """0 and 1 in runs of these mean lengths."""
    cycles = int(3 * size / (on + off)) + 20
    lengths = np.column_stack([random.geometric(1 / off, cycles), random.geometric(1 / on, cycles)]).ravel()
    levels = np.repeat(np.tile([0, 1], cycles), lengths)
    start = random.integers(len(levels) - size)
    return levels[start : start + size]


PATH = telegraph(_random, 600)
TIMES = np.round(np.arange(600) * 0.05, 2)
SIGNAL = np.round(0.2 + 0.6 * PATH + _random.normal(0, 0.04, 600), 4)


def text(*columns, titles="", separator=",", end="\n"):
    cells = zip(*(column.tolist() for column in np.broadcast_arrays(*columns)), strict=True)
    return end.join([titles] * bool(titles) + [separator.join(map(str, row)) for row in cells]) + end


def path_of(trajectory):
    return np.repeat(trajectory.is_on, np.rint(trajectory.durations / trajectory.frame_time).astype(int))


def scn(durations=MS, amplitudes=IS_ON * -1500, flags=0, version=103, position=768, resolution=0.0):
    header = bytearray(position - 1)
    struct.pack_into("<iii", header, 0, version, position, len(durations))
    struct.pack_into("<ff", header, 145, resolution, resolution)
    arrays = zip((durations, amplitudes, flags), ("<f4", "<i2", "u1"), strict=True)
    return bytes(header) + b"".join(
        np.broadcast_to(a, len(durations)).astype(kind).tobytes() for a, kind in arrays
    )


def dwt(classes=IS_ON * 1, durations=MS, settings=""):
    return text(classes, durations, titles=f"Segment: 1 Dwells: {len(durations)}{settings}", separator="\t")


def clampfit(starts=STARTS, levels=IS_ON * 1, titles=""):
    ends = np.round(starts + MS, 4)
    return text(1, 1, levels, "A", starts, ends, levels * 3.1, 0.2, MS, "N/A", "Not found", titles=titles)


def tac():
    times = np.append(STARTS, STARTS[-1] + MS[-1]) / 1e3
    rows = text(1, times, "6.1E-012", "1.8E-011", 1 - np.arange(121) % 2, "0.0E+000", separator="\t")
    return f"5\nFile\nAcquire\tD:\\a b.acquire\t0\t\nSweeps\n1\t61.7\t0.0\nSegments\n1\t1\t0.0\t18.9\t\nEvents\n{rows}"


def atf():
    titles = '"Time (s)"\t"Trace #1 (pA)"\t"Trace #2 (pA)"'
    rows = text(TIMES, SIGNAL, SIGNAL[::-1], titles=titles, separator="\t")
    return f'ATF\t1.0\n2\t3\n"Comment="\n"Signals="\t"IN 0"\t"IN 0"\n{rows}'


def xlsx(**sheets):
    workbook, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append([cell.item() if isinstance(cell, np.generic) else cell for cell in row])
    workbook.save(stream)
    return stream.getvalue()


def abf(folder, sweeps, rate=20.0):
    with np.printoptions():
        from pyabf.abfWriter import writeABF1

    writeABF1(np.array(sweeps), str(folder / "made.abf"), rate)
    return (folder / "made.abf").read_bytes()
