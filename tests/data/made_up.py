"""Small records with known content, and the bytes that various programs would save them as."""

import io
import struct

import numpy as np
import openpyxl
import scipy.io
import xlwt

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


def xls(rows, style=""):
    workbook, stream = xlwt.Workbook(), io.BytesIO()
    sheet, times = workbook.add_sheet("data"), xlwt.easyxf(num_format_str=style or "General")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell.item() if isinstance(cell, np.generic) else cell, *[times] * (c == 0))
    workbook.save(stream)
    return stream.getvalue()


def saved(save, *arrays, **named):
    save(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()


def mat(**variables):
    return saved(scipy.io.savemat, variables)


def _strathclyde(size, **settings):
    """The header of WinEDR and WinWCP, for a current and a voltage."""
    settings = {"NC": 2, "ADCMAX": 32767, "AD": 10.0, "DT": 0.05, **settings}
    for k, (name, unit) in enumerate([("Im", "pA"), ("Vm", "mV")]):
        channel = {"YN": name, "YU": unit, "YO": k, "YZ": 0, "YCF": 1.0, "YAG": 1.0, "YG": 1.0}
        settings |= {f"{key}{k}": value for key, value in channel.items()}
    return "".join(f"{key}={value}\r\n" for key, value in settings.items()).encode().ljust(size, b"\0")


def _digitised(signal):
    return np.column_stack([signal * 3276.8, np.full(len(signal), -800)]).round().astype("<i2").tobytes()


def edr(signal=SIGNAL):
    return b"VER=6.4\r\n" + _strathclyde(2039, NBH=2048, NP=2 * len(signal)) + _digitised(signal)


def wcp(sweeps):
    header = b"VER=8\r\n" + _strathclyde(1017, NR=len(sweeps), NBH=2, NBA=2, NBD=len(sweeps[0]) // 128)
    analysis = struct.pack("<8s4s3f8f", b"ACCEPTED", b"TEST", 1, 0, 0.05, *[10.0] * 8).ljust(1024, b"\0")
    return header + b"".join(analysis + _digitised(sweep) for sweep in sweeps)


def abf(folder, sweeps, rate=20.0):
    with np.printoptions():
        from pyabf.abfWriter import writeABF1

    writeABF1(np.array(sweeps), str(folder / "made.abf"), rate)
    return (folder / "made.abf").read_bytes()
