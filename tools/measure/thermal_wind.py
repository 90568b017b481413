"""Set the thermal wind's stated errors against the truth of simulated scenes.

    python -m tools.measure.thermal_wind SCENE.nc... [--edition 1989]

The true wind is that of the true layer temperatures (SCENE.truth.nc), averaged over each accepted box and put through
the same fit. Water vapour's part in the thickness is taken from the retrieval.
"""

import argparse

import netCDF4
import numpy as np

import threei
from threei.core.arrays import Array
from threei.core.boxes import average_rows
from threei.retrieval import derived
from threei.retrieval.boxing.boxes import make_boxes
from threei.retrieval.config import edition_config
from threei.retrieval.product_variables import WINDS


def _rms(values: Array) -> Array:
    return np.sqrt(np.nanmean(values**2, axis=0))


def report(scene: str, edition: str) -> None:
    swath, config = threei.read(scene), edition_config(edition)
    product, boxes = threei.retrieve(swath, edition=edition), make_boxes(swath, config)

    def of(name: str) -> Array:
        return product[name].reshape(len(boxes), -1).astype(float)

    with netCDF4.Dataset(scene.removesuffix(".nc") + ".truth.nc") as truth:
        layers = truth["layer_temperature"][:].filled(np.nan)
    true = average_rows(layers.reshape(-1, layers.shape[-1]), boxes.members)
    error = derived.thicknesses(np.where(of("quality") == 0, of("layer_temperature") - true, np.nan))
    place = boxes.time, boxes.latitude, boxes.longitude
    missed, _ = derived.thermal_wind(error, 0 * error, *place, config.derived)
    possible = np.isfinite(missed[0])
    print(scene, "by layer, from 1000 hPa up")
    print("  share given:", np.round((np.isfinite(of(WINDS[0])) & possible).sum(axis=0) / possible.sum(axis=0), 2))
    for name, miss in zip(WINDS, missed, strict=True):
        print(f"  {name}, actual over stated error:", np.round(_rms(miss / of(f"{name}_error")), 2))
    print("  eastward, rms in m/s:", np.round(_rms(of(WINDS[0])), 1))
    print("  its error:", np.round(_rms(missed[0] + 0 * of(WINDS[0])), 1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="+")
    parser.add_argument("--edition", default="modern")
    arguments = parser.parse_args()
    np.set_printoptions(linewidth=120)
    for path in arguments.scenes:
        report(path, arguments.edition)
