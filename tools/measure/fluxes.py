"""Score both flux methods on the simulated scenes, and time them on the same boxes. Needs the flux extra."""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

import threei
from threei.core.kernels import using_threads
from threei.core.soundings import Soundings, Variable
from threei.longwave.methods import METHODS, add_fluxes
from threei.retrieval.config import EDITIONS

SCENES = ("noaa09-orbit", "noaa10-tiles")
NAMES = ("olr_clear_sky", "surface_net_longwave_clear_sky")
REPEATS = 3


def changed(soundings: Soundings, **values: np.ndarray) -> Soundings:
    variables = {name: Variable(("row", "column"), boxes, {}) for name, boxes in values.items()}
    return Soundings(soundings.variables | variables, soundings.attributes)


def seconds(soundings: Soundings, method: str) -> float:
    """The least CPU time of a few runs on one thread, from the product in memory to the product with fluxes."""
    times = []
    with using_threads(1):
        for _ in range(REPEATS):
            start = time.process_time()
            add_fluxes(soundings, method)
            times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=Path(__file__).parents[3] / "shared")
    parser.add_argument("--edition", choices=EDITIONS, default="modern")
    arguments = parser.parse_args()
    score = runpy.run_path(str(arguments.shared / "tools" / "score.py"))["score"]
    scenes = arguments.shared / "data" / "scenes"

    print(f"{'rms in W m-2':38}{'OLR':>6}{'surface net':>13}{'of the accepted boxes':>23}")
    for scene in SCENES:
        soundings = threei.retrieve(threei.read([scenes / f"{scene}.nc"]), edition=arguments.edition)
        results = {method: add_fluxes(soundings, method) for method in METHODS}
        for method, result in results.items():
            # The scorer measures the clear boxes, so the cloudy ones are shown to it as clear.
            for sky, cloudy in (("clear", result["cloudy"]), ("cloudy", 1 - result["cloudy"])):
                with tempfile.TemporaryDirectory() as folder:
                    changed(result, cloudy=cloudy).to_netcdf(Path(folder) / "product.nc")
                    figures = score(Path(folder) / "product.nc", scenes / f"{scene}.truth.nc")
                olr, net, share = *(figures[f"{name}_rms"] for name in NAMES), figures[f"{NAMES[0]}_coverage"]
                print(f"{scene:15}{method:9}{sky + ' boxes':14}{olr:6.2f}{net:13.2f}{share:23.1%}")
        if scene == SCENES[0]:
            both = np.all([np.isfinite(result[NAMES[0]]) for result in results.values()], axis=0)
            same = changed(soundings, quality=(~both).astype(np.int32))
            slow, fast = (1e6 * seconds(same, method) / both.sum() for method in METHODS)
            speed = (
                f"{both.sum()} boxes: 3IFlux {slow:.0f} us a box, N-TbFlux {fast:.1f}: {slow / fast:.0f} times faster"
            )
    print(speed)


if __name__ == "__main__":
    main()
