"""Time and memory from 10⁵ to 10⁷ cycles of the paper's Fig. 1. Each size runs in a process of its own."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rd_widgets as rd

CYCLES = (10**5, 10**6, 10**7)


def measure(cycles):
    """CPU seconds for each step, and the peak memory in MB of the whole process."""
    seconds = {}

    def timed(name, function, *arguments):
        start = time.process_time()
        result = function(*arguments)
        seconds[name] = time.process_time() - start
        return result

    scheme = rd.examples.scheme("flomenbom_silbey")
    with tempfile.TemporaryDirectory() as folder:
        for count in (500, cycles):  # The first round pays for the imports.
            trajectory = timed("simulate", scheme.simulate, count)
            for suffix in ("csv", "dwt"):
                path = Path(folder, f"record.{suffix}")
                rd.write_trajectory(trajectory, path)
                trajectory = timed(f"read {suffix.upper()}", rd.read_trajectory, path)
            timed("ranks", rd.estimate_ranks, trajectory)
            timed("whole fit", rd.fit, trajectory)
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return seconds, kilobytes / 1024


def main():
    command = [sys.executable, "-m", "benchmarks.growth"]
    runs = [json.loads(subprocess.check_output([*command, str(cycles)])) for cycles in CYCLES]
    print(
        f"{'cycles':<14}"
        + "".join(f"{cycles:>13,}" for cycles in CYCLES)
        + "   growth for ten times the data"
    )
    for step in runs[0][0]:
        times = [seconds[step] for seconds, _ in runs]
        growth = f"   {times[1] / times[0]:.1f}×, {times[2] / times[1]:.1f}×"
        print(f"{step:<14}" + "".join(f"{seconds:>11.2f} s" for seconds in times) + growth)
    print(f"{'peak memory':<14}" + "".join(f"{megabytes:>10.0f} MB" for _, megabytes in runs))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(int(sys.argv[1]))))
    else:
        main()
