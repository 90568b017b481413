"""What the checks cost sound passes, and what they make of twenty kinds of damage from the instruments' histories.

python -m tools.measure.damage sound FILE...     each pass as it is, and with values and lines missing at random
python -m tools.measure.damage kinds SCENE...    a kind passes if at most 1 % of layers are beyond three errors
"""

import argparse
import copy
import logging
import runpy
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import threei
from threei.core.arrays import Array
from threei.formats.observations.passes import cleaned, each_platform
from threei.formats.observations.reading import Reading
from threei.quality.checks import check_pass

MOST_LOST, MOST_WRONG = 0.002, 0.01
# Changes the values (line, spot, channel) in place, given each line's seconds since the fault began.
Damage = Callable[[Array, Array], None]
random = np.random.default_rng(0)


def lost_share(reading: Reading) -> tuple[float, list[str]]:
    """The largest share of an instrument's values that `check_pass` removes, and its findings."""
    before = {name: np.isfinite(scans.brightness_temperature).sum() for name, scans in reading.scans.items()}
    causes = [cause for _, cause in check_pass(reading.platform, reading.scans)]
    after = {name: np.isfinite(scans.brightness_temperature).sum() for name, scans in reading.scans.items()}
    return max(1 - after[name] / max(count, 1) for name, count in before.items()), causes


def with_holes(reading: Reading) -> Reading:
    reading = copy.deepcopy(reading)
    for scans in reading.scans.values():
        values = scans.brightness_temperature
        values[random.random(values.shape) < random.choice([1e-5, 1e-3, 0.02])] = np.nan
        values[random.random(len(values)) < random.choice([0, 0.01, 0.05])] = np.nan
        for start in random.integers(len(values), size=random.integers(3)):
            values[start : start + random.integers(1, 2 + len(values) // 15)] = np.nan
    return reading


def sound(paths: list[Path]) -> None:
    harmed = {"as they are": 0, "with holes": 0}
    readings = (cleaned(*item) for path in paths for item in each_platform(str(path)).items())
    for count, reading in enumerate(readings, 1):  # noqa: B007
        for how, version in (("with holes", with_holes(reading)), ("as they are", reading)):
            share, causes = lost_share(version)
            if share > MOST_LOST:
                harmed[how] += 1
                day = np.datetime64(int(next(iter(reading.scans.values())).time[0]), "s")
                print(f"{reading.platform} {day} {how}: {share:.1%}; {'; '.join(causes)}")
    print(f"Of {count} passes, these lose over {MOST_LOST:.1%} of an instrument: {harmed}")


def during(seconds: Array, length: float) -> Array:
    return (seconds >= 0) & (seconds < length)


def kinds(microwave: str) -> dict[str, tuple[str, Damage]]:
    """By name: the instrument, and its damage."""
    low, middle, top = {"msu": (1, 2, slice(2, 4)), "amsua": (4, 6, slice(8, 14))}[microwave]

    def filter_wheel(values: Array, seconds: Array) -> None:
        values[during(seconds, 600), :, :7] = values[during(seconds, 600), :, 1:8]

    def cooler(values: Array, seconds: Array) -> None:
        values[during(seconds, 900), :, :12] += 0.04 * (values[during(seconds, 900), :, :12] - 285)

    def sawtooth(values: Array, seconds: Array) -> None:
        values += (3 * (seconds % 256) / 256 * during(seconds, 1280))[:, None, None]

    def space_view(values: Array, seconds: Array) -> None:
        values += random.normal(0, 1.5, (60, 1, values.shape[2]))[(seconds // 256).astype(int)]

    def jitter(values: Array, seconds: Array) -> None:
        phase = 0.86 * np.arange(values.shape[1]) + 0.37 * seconds[:, None]
        values[..., :12] += 2 * np.sin(phase)[..., None]

    def obstruction(values: Array, seconds: Array) -> None:
        values[:, -6:] += np.linspace(0.02, 0.15, 6)[:, None] * (285 - values[:, -6:])

    def backwards(values: Array, seconds: Array) -> None:
        values[during(seconds, 600)] = values[during(seconds, 600)][::-1]

    def sunlit_target(values: Array, seconds: Array) -> None:
        share = np.clip(seconds / 180, 0, 1) * np.exp(-np.maximum(seconds - 180, 0) / 300)
        values *= (1 - 0.012 * share)[:, None, None]

    def oscillator(values: Array, seconds: Array) -> None:
        values[during(seconds, 900), :, top] += 2.5

    def transmitter(values: Array, seconds: Array) -> None:
        values[during(seconds, 720), :, low] += 5 * np.clip(np.linspace(-2, 1, values.shape[1]), 0, 1)

    def stuck_bit(values: Array, seconds: Array) -> None:
        values[during(seconds, 1200), :, middle] += 4 * (values[during(seconds, 1200), :, middle] % 8 < 4)

    def filled(values: Array, seconds: Array) -> None:
        values[random.random(values.shape[:2]) < 0.02] = values.mean(axis=(0, 1))

    def swapped(values: Array, seconds: Array) -> None:
        lines = np.flatnonzero(during(seconds, 600))[:, None]
        values[lines, :, [middle, middle + 1]] = values[lines, :, [middle + 1, middle]]

    def stalled(values: Array, seconds: Array) -> None:
        lines, half = during(seconds, 600), values.shape[1] // 2
        values[lines, half:] = random.normal(values[lines, half, None], 0.3, values[lines, half:].shape)

    def fading(values: Array, seconds: Array) -> None:
        values[..., middle] += 0.08 * np.clip(seconds / 300, 0, 1)[:, None] * (285 - values[..., middle])

    def warming_up(values: Array, seconds: Array) -> None:
        values += (6 * np.exp(-np.abs(seconds) / 300) * (seconds >= 0))[:, None, None]
        values[during(-seconds, 600)] = np.nan

    def cross_talk(values: Array, seconds: Array) -> None:
        values[..., middle] += 0.05 * (values[..., 0] - values[..., 0].mean())

    def alternating(values: Array, seconds: Array) -> None:
        values += (2 * (-1) ** np.arange(len(values)) * during(seconds, 900))[:, None, None]

    def rolling(values: Array, seconds: Array) -> None:
        spots = np.arange(values.shape[1])
        for line in np.flatnonzero(during(seconds, 600)):
            seen = spots + len(spots) / 20 * np.sin(np.pi * seconds[line] / 600)
            values[line] = np.array([np.interp(seen, spots, channel) for channel in values[line].T]).T

    def popcorn(values: Array, seconds: Array) -> None:
        flips = np.cumsum(random.random(len(values)) < np.median(np.diff(seconds)) / 90)
        values[..., low] += 2 * (flips % 2)[:, None] - 1

    return {
        "filter wheel one place on, for 10 minutes": ("hirs", filter_wheel),
        "longwave gain 4 % high, for 15 minutes": ("hirs", cooler),
        "drift of 3 K within each of five calibration cycles": ("hirs", sawtooth),
        "every cycle and channel off by 1.5 K rms": ("hirs", space_view),
        "filter wheel jitter of 2 K": ("hirs", jitter),
        "the spacecraft in the last six spots": ("hirs", obstruction),
        "10 minutes of tape played backwards": ("hirs", backwards),
        "sun on the warm target: 3 K, fading": (microwave, sunlit_target),
        "an oscillator unlocked for 15 minutes": (microwave, oscillator),
        "a transmitter in a third of the scan": (microwave, transmitter),
        "a bit worth 4 K stuck for 20 minutes": (microwave, stuck_bit),
        "2 % of the spots filled with the mean": (microwave, filled),
        "two channels swapped for 10 minutes": (microwave, swapped),
        "the scan stalls at nadir for 10 minutes": (microwave, stalled),
        "a channel's gain fades by 8 % in 5 minutes": (microwave, fading),
        "warming up by 6 K after a gap": (microwave, warming_up),
        "5 % cross-talk from the window": (microwave, cross_talk),
        "lines alternately 2 K high and low": (microwave, alternating),
        "the scan swings 5 degrees aside and back": (microwave, rolling),
        "popcorn noise of 2 K in one channel": (microwave, popcorn),
    }


def try_kinds(scene: Path, only: str) -> None:
    score = runpy.run_path(str(scene.parents[2] / "tools/score.py"))["score"]
    original = threei.read(scene)
    damages = kinds("msu" if original.msu else "amsua")
    damages = {"undamaged": ("hirs", lambda values, seconds: None), **damages}
    with tempfile.TemporaryDirectory() as folder:
        for name, (instrument, damage) in damages.items():
            swath = copy.deepcopy(original)
            scans = swath.scans[instrument]
            damage(scans.brightness_temperature, scans.time - scans.time[0] - random.uniform(600, 4500))
            if only not in name:
                continue
            swath.to_netcdf(Path(folder, "swath.nc"))
            threei.retrieve(swath := threei.read(Path(folder, "swath.nc")), threads=1).to_netcdf(Path(folder, "p.nc"))
            found = score(Path(folder, "p.nc"), scene.with_suffix(".truth.nc"))
            wrong, lost = found["beyond_three_errors"], "; ".join(fault.split(": ", 1)[1] for fault in swath.faults)
            verdict = "passes" if wrong <= MOST_WRONG else "FAILS"
            print(f"{scene.stem} {instrument:6}{name:52}{wrong:6.1%} of {found['accepted']} {verdict:7}{lost[:110]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["sound", "kinds"])
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the holes, and of the times of the faults")
    parser.add_argument("--only", default="", help="the kinds with this in their name")
    arguments = parser.parse_args()
    logging.getLogger("threei").setLevel(logging.ERROR)
    random = np.random.default_rng(arguments.seed)
    if arguments.what == "sound":
        sound(arguments.paths)
    for path in arguments.paths if arguments.what == "kinds" else ():
        try_kinds(path.resolve(), arguments.only)
