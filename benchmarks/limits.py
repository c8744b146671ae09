"""Is input past each limit of docs/formats.md refused within seconds, under a cap of 2 GiB of memory?

It needs POSIX, and about 1.5 GB in the temporary folder.
"""

import resource
import struct
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rd_widgets as rd

CAP = 2 * 2**30
MOST_SECONDS = 5


def sparse(path, size, head=b""):
    with path.open("wb") as stream:
        stream.write(head)
        stream.truncate(size)
    return path


def repeated(path, head, block, times):
    with path.open("wb") as stream:
        stream.write(head)
        stream.writelines([block] * times)
    return path


def npy(path, shape):
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})
        stream.truncate(stream.tell() + 4 * int(np.prod(shape)))
    return path


def from_file_object(path):
    with path.open("rb") as stream:
        rd.read_trajectory(stream)


def chain(size, rate=1):
    steps = "\n".join(f"S{k} <-> S{k + 1} {rate} 1" for k in range(size - 1))
    return f"on: S0\noff: {' '.join(f'S{k}' for k in range(1, size))}\n{steps}"


def cases(file):
    """For each limit, a function that makes the input and one that must refuse it."""
    read, record = rd.read_trajectory, rd.examples.scheme("cco").simulate(500)
    samples = b"1\n" * 500 + b"0\n" * 500
    return {
        "file of 9 GiB": (lambda: sparse(file, 9 * 2**30), read),
        "the same, as a file object": (lambda: sparse(file, 9 * 2**30), from_file_object),
        "CSV of 5.1e7 dwells": (
            lambda: repeated(file, b"state,duration\n", b"1,2.5\n0,7.25\n" * 500, 51_000),
            read,
        ),
        "the same, with no titles": (lambda: repeated(file, b"", b"1,2.5\n0,7.25\n" * 500, 51_000), read),
        "DWT of 5.1e7 dwells": (
            lambda: repeated(file, b"Segment: 1 Dwells: 9\n", b"1 2\n0 7\n" * 500, 51_000),
            read,
        ),
        "SCN of 5.1e7 dwells": (
            lambda: sparse(file, 4 * 10**8, struct.pack("<iii", 103, 768, 51 * 10**6)),
            read,
        ),
        "array of 5.1e7 dwells": (lambda: np.broadcast_to(1.0, 51 * 10**6), rd.Trajectory.from_dwells),
        "NPY of 6e8 samples": (lambda: npy(file, (6 * 10**8,)), read),
        "NPY of 1,000 traces of 6e5": (lambda: npy(file, (1000, 6 * 10**5)), read),
        "text of 5.1e8 samples": (lambda: repeated(file, b"signal\n", samples, 510_000), read),
        "array of 6e8 samples": (
            lambda: np.broadcast_to(0.0, (6 * 10**5, 1000)),
            lambda x: rd.idealize(x, 1.0),
        ),
        "200,000 columns": (lambda: repeated(file, b"", b"1.5," * 200_000 + b"\n", 3), read),
        "10,000 substates": (lambda: chain(10_000), rd.Scheme.from_text),
        "a rate of 1e31": (lambda: chain(2, 1e31), rd.Scheme.from_text),
        "form of 7 substates": (lambda: {"on": 7}, lambda sizes: rd.fit(record, sizes=sizes)),
        "form of 11 components": (lambda: {"on": 11}, lambda counts: rd.fit(record, components=counts)),
        "search of 8 substates": (lambda: 8, lambda most: rd.search_schemes(record, max_substates=most)),
        "JSON of 3 GiB": (lambda: sparse(file, 3 * 2**30, b"{"), rd.load),
    }


def main():
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (make, use) in cases(Path(folder, "input")).items():
            given, said, refused = make(), "accepted", False
            start = time.process_time()
            try:
                use(given)
            except (rd.InputError, MemoryError) as error:
                said, refused = str(error), isinstance(error, rd.InputError)
            seconds = time.process_time() - start
            print(f"{name:28}{seconds:6.2f} s  {said[-90:]}", flush=True)
            if not refused or seconds > MOST_SECONDS:
                failed.append(name)
    return f"Not refused in time: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
