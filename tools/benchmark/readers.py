"""Time and memory of reading one orbit and ten in each format, and of refusing what lies past the limits.

    python -m tools.benchmark.readers [FORMAT...]

The files are made up, by the tests' own writers. Each is read in a fresh process; the time is processor time and the
memory is the growth of the largest process, both beyond what the imports and a first tiny read take. Exits 1 if ten
orbits cost more than fifteen times one.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.measure.fuzz_readers import support

ORBIT_PERIODS = 950  # of HIRS
WORST_RATIO = 15
_MEASURE = """
import contextlib, json, logging, resource, sys, threei
logging.disable(logging.WARNING)
def used():
    own, children = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
    return sum(own[:2]) + sum(children[:2]), max(peak, children.ru_maxrss) / 1024
threei.read(sys.argv[1])
before, refused = used(), True
with contextlib.suppress(threei.InputError):
    threei.read(sys.argv[2])
    refused = False
print(json.dumps([*(after - start for after, start in zip(used(), before)), refused]))
"""


def measure(tiny: Path, path: Path, refused: bool = False) -> tuple[float, float]:
    """Seconds and MiB."""
    command = [sys.executable, "-c", _MEASURE, str(tiny), str(path)]
    seconds, memory, was_refused = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    if was_refused != refused:
        raise SystemExit(f"{path} was {'refused' if was_refused else 'read'}")
    return seconds, memory


def main() -> int:
    files, orbit = support("observation_files"), support("orbit")
    worst = 0.0
    print(f"{'format':<11}{'1 orbit':>18}{'10 orbits':>18}{'ratios':>14}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def write(kind: str, periods: int) -> Path:
            if kind != "atovs":
                return files.write_as(
                    kind, orbit.make_pass(files.FORMATS[kind][0], periods=periods).hirs, folder / str(periods)
                )
            swath = orbit.make_pass("NOAA-19", "2012-11-02T00:01", periods)  # a swath file of all three instruments
            swath.with_scans({"mhs": orbit.some_lines("mhs", int(2.4 * periods))}).to_netcdf(folder / str(periods))
            return folder / str(periods)

        for kind in sys.argv[1:] or ("pod-hirs", "klm-hirs", "bufr", "swath", "atovs"):
            tiny, one, ten = (write(kind, periods) for periods in (8, ORBIT_PERIODS, 10 * ORBIT_PERIODS))
            small, large = measure(tiny, one), measure(tiny, ten)
            ratios = [many / single for many, single in zip(large, small, strict=True)]
            worst = max(worst, *ratios)
            costs = "".join(f"{seconds:7.2f} s{memory:5.0f} MiB" for seconds, memory in (small, large))
            print(f"{kind:<11}{costs}{ratios[0]:7.1f}{ratios[1]:7.1f}")
        start = files.write_as("pod-hirs", orbit.make_pass().hirs, folder / "start").read_bytes()
        (folder / "vast").write_bytes(gzip.compress(start) + gzip.compress(bytes(1 << 24)) * 512)
        print("refusing 8 GiB in gzip: {:.1f} s, {:.0f} MiB".format(*measure(tiny, folder / "vast", refused=True)))
    return int(worst > WORST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
