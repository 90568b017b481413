"""The biases found in real AMSU-A passes: against those of a like orbit, and against a weather model's background."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
from scipy.spatial import cKDTree

import threei
from threei.core.arrays import Array
from threei.core.levels import LAYER_BOUNDS
from threei.core.soundings import Soundings
from threei.core.swath import Swath
from threei.formats.products.product import read_product
from threei.instruments.antenna import corrected
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from tools.measure.sea_windows import open_sea
from tools.measure.tables import Rows, markdown

OVERLAP = 50.0  # km between two boxes
ARCTIC = 70.0  # degree
CLEAR = 0.02  # kg m-2 of liquid water
TROPOSPHERE = slice(0, 7)  # the layers from 1000 to 100 hPa
SOUNDING = [f"amsua{number}" for number in range(4, 14)]


def nearest(latitude: Array, longitude: Array, product: Soundings) -> tuple[Array, Array]:
    """For each box, the distance in km to the nearest of these places, and its index."""
    places = cKDTree(unit_vectors(latitude, longitude))
    chord, index = places.query(np.nan_to_num(unit_vectors(product["latitude"], product["longitude"])))
    return EARTH_RADIUS * chord, index


def ioda_values(path: Path, name: str) -> Array:
    with netCDF4.Dataset(path) as dataset:
        return np.ma.filled(dataset[name][:].astype(float), np.nan)


def removed(product: Soundings, term: str, channels: Sequence[str]) -> Array:
    """(channel,) K of one term of the self-calibration; NaN where a channel is dead."""
    used = np.isfinite(product["radiance_residual"]).any(axis=(0, 1))
    by_name = dict(zip(product["channel"], np.where(used, product[f"removed_bias_{term}"], np.nan), strict=True))
    return np.array([by_name[name] for name in channels])


def overlap(first: Soundings, second: Soundings) -> Array:
    """(box, layer) K from 1000 to 100 hPa: the second pass less the first, where both are accepted."""
    accepted = first["quality"] == 0
    distance, near = nearest(first["latitude"][accepted], first["longitude"][accepted], second)
    difference = second["layer_temperature"] - first["layer_temperature"][accepted][near]
    return difference[(distance < OVERLAP) & (second["quality"] == 0)][:, TROPOSPHERE]


def arctic_temperature(product: Soundings) -> Array:
    """(row, column) K from 500 to 300 hPa; NaN but in the Arctic's accepted boxes."""
    share = np.diff(np.log(np.clip(LAYER_BOUNDS, 300, 500))) / np.log(300 / 500)
    mean = product["layer_temperature"][..., share > 0] @ share[share > 0]
    return np.where((product["latitude"] > ARCTIC) & (product["quality"] == 0), mean, np.nan)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def _pair_rows(products: list[Soundings], untouched: list[Soundings]) -> Rows:
    difference = overlap(*products)
    yield "Boxes that overlap", str(len(difference))
    yield "... the later less the earlier, rms", f"{_rms(difference):.2f}"
    yield "... its mean, rms over the layers", f"{_rms(np.nanmean(difference, axis=0)):.2f}"
    for label, product, plain in zip(("earlier", "later"), products, untouched, strict=True):
        warming = np.nanmean(arctic_temperature(product) - arctic_temperature(plain))
        yield f"Calibration's change of the Arctic's 500 to 300 hPa, {label} orbit", f"{warming:+.2f}"


def _term_rows(products: list[Soundings]) -> Rows:
    for term in ("offset", "gain"):
        found = np.array([removed(product, term, SOUNDING) for product in products])
        yield f"The {term}s of AMSU-A 4 to 13, rms", f"{_rms(found):.2f}"
        yield f"... the later {term}s less the earlier, rms", f"{_rms(np.diff(found, axis=0)):.2f}"
    gains = np.array([removed(product, "gain", ["amsua5", "amsua8"]) for product in products])
    yield "Largest gain of AMSU-A 5 or 8", f"{np.abs(gains).max():.2f}"


def two_orbits(paths: Sequence[Path]) -> str:
    """A table of two orbits of one instrument, hours apart, which should get one calibration."""
    swaths = [threei.read(path) for path in paths]
    alone = [threei.retrieve(swath) for swath in swaths]
    leaning = [threei.retrieve(swath, against_climate=True) for swath in swaths]
    untouched = [threei.retrieve(swath, self_calibration=False) for swath in swaths]
    with tempfile.TemporaryDirectory() as folder:
        together = [read_product(path) for path in threei.batch(list(paths), folder, workers=1).products]
    columns = {
        "each alone": dict(_term_rows(alone)) | dict(_pair_rows(alone, untouched)),
        "`batch` of both": dict(_pair_rows(together, untouched)),
        "`--against-climate`": dict(_term_rows(leaning)) | dict(_pair_rows(leaning, untouched)),
        "no self-calibration": dict(_pair_rows(untouched, untouched)),
    }
    return markdown("K; gains in K per 20 K", columns)


def background_of(path: Path, swath: Swath) -> Swath:
    """An IODA file's spots as its weather model simulates them: a perfect instrument under nearly the real weather."""
    spots = swath.scans["amsua"]
    places = cKDTree(unit_vectors(ioda_values(path, "MetaData/latitude"), ioda_values(path, "MetaData/longitude")))
    in_file = places.query(unit_vectors(spots.latitude, spots.longitude))[1]
    simulated = ioda_values(path, "GsiHofX/brightnessTemperature")[in_file]
    perfect = replace(spots, brightness_temperature=simulated, is_antenna_temperature=None, antenna_uncertain=None)
    return swath.with_scans({"amsua": perfect})


def clear_open_sea(path: Path, product: Soundings) -> Array:
    """(row, column): the accepted boxes of an IODA file's product in which the file finds no cloud water."""
    in_file = nearest(ioda_values(path, "MetaData/latitude"), ioda_values(path, "MetaData/longitude"), product)[1]
    clear = ioda_values(path, "MetaData/cloudWaterRetrievedFromObservation")[in_file] < CLEAR
    sea = open_sea(product["latitude"].ravel(), product["longitude"].ravel(), product["time"].ravel())
    return clear & sea.reshape(clear.shape) & (product["quality"] == 0)


def against_background(path: Path) -> str:
    """A table of an IODA file's median biases over clear sea: by its model's background, and as we remove them."""
    swath = threei.read(path)
    background = background_of(path, swath)
    spots = corrected(swath).scans["amsua"]
    products = [threei.retrieve(given) for given in (swath, background)]
    clear = clear_open_sea(path, products[0])
    near = nearest(spots.latitude[:, 0], spots.longitude[:, 0], products[0])[1][clear]
    observed, simulated = (it.brightness_temperature[near, 0] for it in (spots, background.scans["amsua"]))
    own = np.char.startswith(products[0]["channel"].astype(str), "amsua")
    calibrated = [product["observed_brightness_temperature"][clear][:, own] for product in products]
    biases = {
        "observed less background": observed - simulated,
        "removed from the observed": observed - calibrated[0],
        "removed from the background": simulated - calibrated[1],
    }
    used = np.flatnonzero(np.isfinite(calibrated[0]).any(axis=0))
    columns = {
        label: {str(index + 1): f"{np.nanmedian(values[:, index]):+.2f}" for index in used}
        for label, values in biases.items()
    }
    return markdown("AMSU-A channel, K", columns)
