"""CPU time from a real record's file to its printed fit, with no settings, against release 5b84275.

``python -m benchmarks.real_records [name ...]``. Each time is the least of two runs, taken in turn with the release's.
"""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import geometric_mean

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
RELEASE = "5b84275"
RECORDS = {
    "scn/nmda.scn": {},
    "scn/glycine_10uM.scn": {},
    "scn/glycine_30uM.scn": {},
    "traces/labelled_channel.csv": {},
    "dwt/filler_gaps.dwt": {},
    "dwt/patch.dwt": {},
    "traces/cluster.abf": {},
    "traces/fret_camera": {"column": "fret"},  # The release asks without it.
    "traces/fret_counts": {"unit": "ms"},
}
TIMED = """
import time
from rd_widgets import fit, read_trajectory
start = time.process_time()
str(fit(read_trajectory({path!r}, **{keywords!r})))
print(time.process_time() - start)
"""


def seconds(tree, name):
    code = TIMED.format(path=str(DATA.resolve() / name), keywords=RECORDS[name])
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=tree))


def main(*names):
    if not DATA.is_dir():
        return print(f"Skipped: the public recordings are not in {DATA}.")
    archive = subprocess.check_output(["git", "archive", RELEASE, "rd_widgets"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release, filter="data")
        for tree in (release, ROOT):  # As an installation does.
            compileall.compile_dir(Path(tree) / "rd_widgets", quiet=1)
        print(f"{'':<30}{RELEASE:>10}{'now':>10}{'ratio':>8}")
        ratios = []
        for name in (name for name in RECORDS if not names or Path(name).stem in names):
            runs = [(seconds(release, name), seconds(ROOT, name)) for _ in range(2)]
            before, now = map(min, zip(*runs, strict=True))
            ratios.append(before / now)
            print(f"{name:<30}{before:>8.1f} s{now:>8.1f} s{ratios[-1]:>8.2f}", flush=True)
    print(f"Geometric mean: {geometric_mean(ratios):.2f} times as fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
