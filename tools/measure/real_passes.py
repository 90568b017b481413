"""Print what the real passes show. The COADS climatology comes from Debian's ferret-datasets.

python -m tools.measure.real_passes ../shared [--only passes|biases|water]
"""

import argparse
import logging
import re
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

import threei
from threei.cli.example import OBSERVATIONS
from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.climatology import zonal_temperature
from threei.core.levels import LAYER_BOUNDS, PRESSURE
from threei.core.shipped import shipped
from threei.core.soundings import Soundings
from threei.forward.gases import co2_ppmv, ozone_ppmv
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform
from threei.library.extension import complete
from threei.retrieval.boxing.boxes import box_means, make_boxes
from threei.retrieval.config import EDITIONS, edition_config
from threei.retrieval.screening.screen import SEA, SNOW
from tools.build.packages import debian_package
from tools.measure import real_biases, real_water
from tools.measure.real_biases import TROPOSPHERE, ioda_values, nearest
from tools.measure.tables import Rows, markdown

NOAA_15 = "observations/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz"
NOAA_19 = "atovs/NSS.HIRX.NP.D11177.S0611.half.gz"
METOP_A = "observations/metop-a-hirs4-2018-11-22.bufr"
AMSU_A = {
    2011: "observations/NSS.AMAX.NK.D11172.S2050.E2244.B6813941.GC.gz",
    2014: "atovs/NSS.AMAX.NK.D14118.S0643.E0837.B8297374.WI.gz",
}
LATER_IN_2014 = "centres/NSS.AMAX.NK.D14118.S1010.E1204.B8297576.GC.gz"
IODA, LEVEL_2 = "atovs/amsua_n19.20211211T210000Z.nc4", "atovs/atovs-level2-metop-a.bufr"
LEFT_OUT = ("amsua6", "amsua8")
TROPICS = 20.0  # degree
PLATEAU = 2500.0  # m


def robust_spread(values: Array) -> float:
    return float(1.4826 * np.nanmedian(np.abs(values - np.nanmedian(values))))


def left_out_channels(edition: str) -> tuple[float, Array]:
    """The share of the example's boxes accepted, and observed less simulated (box, channel) K for `LEFT_OUT`."""
    swath = threei.read([shipped("example", name) for name in OBSERVATIONS])
    product = threei.retrieve(swath, edition=edition, config={"boxes": {"excluded_channels": list(LEFT_OUT)}})
    accepted, platform = product["quality"] == 0, find_platform(swath.platform)

    def of(name: str) -> Array:
        return product[name][accepted].astype(float)

    own_levels = np.isin(product["pressure"].astype(np.float32), PRESSURE.astype(np.float32))
    temperature, vapour, _ = complete(of("air_temperature")[:, own_levels], of("specific_humidity")[:, own_levels])
    skin = np.where(np.isnan(of("skin_temperature")), of("surface_air_temperature"), of("skin_temperature"))
    states = States(
        temperature=temperature,
        water_vapour=vapour,
        ozone=ozone_ppmv(of("latitude"), of("time")),
        surface_pressure=of("surface_pressure"),
        skin_temperature=skin,
        zenith_angle=of("satellite_zenith_angle"),
        co2=co2_ppmv(of("time")),
        emissivity=np.nan_to_num(of("microwave_emissivity"), nan=0.8)[:, None],
    )
    boxes, channels = make_boxes(swath, edition_config(edition)), [platform.channels.index(name) for name in LEFT_OUT]
    observed = np.column_stack([box_means(boxes.spots.brightness_temperature[..., c], boxes.members) for c in channels])
    return float(accepted.mean()), observed[accepted.ravel()] - forward_model(platform).clear(states)[:, channels]


def clear_sea(product: Soundings) -> Array:
    sea = (product["surface_type"] == SEA) & (product["water_fraction"] > 0.99)
    return sea & (product["quality"] == 0) & (product["cloudy"] == 0)


def sea_temperature_errors(product: Soundings) -> Array:
    """Skin temperature less COADS in K, in the accepted clear boxes over open sea."""
    sea = clear_sea(product)
    month = np.datetime64(int(np.nanmedian(product["time"])), "s").astype("datetime64[M]").astype(int) % 12
    with netCDF4.Dataset(next(debian_package("ferret-datasets").rglob("coads_climatology.cdf"))) as coads:
        latitudes, longitudes = coads["COADSY"][:], coads["COADSX"][:]
        climate = np.ma.filled(coads["SST"][month], np.nan) + 273.15
    row = np.abs(product["latitude"][sea][:, None] - latitudes).argmin(axis=1)
    column = np.abs((product["longitude"][sea][:, None] - longitudes + 180) % 360 - 180).argmin(axis=1)
    errors = product["skin_temperature"][sea] - climate[row, column]
    return errors[np.isfinite(errors)]


def tropical(product: Soundings) -> Array:
    return (product["quality"] == 0) & (np.abs(product["latitude"]) < TROPICS) & (product["surface_pressure"] > 980)


def tropical_scatter(product: Soundings) -> tuple[float, float]:
    """Of 700-500 hPa in the tropics, where the air hardly varies: its spread, and its stated error, in K."""
    chosen = tropical(product)
    return float(product["layer_temperature"][chosen, 2].std()), product["layer_temperature_error"][chosen, 2].mean()


def less_reanalysis(product: Soundings) -> Array:
    """(row, column, layer) K, less ERA-Interim's zonal mean; NaN outside the tropics."""
    given = (PRESSURE > 1) & (PRESSURE < 1000)
    climate = zonal_temperature(product["latitude"], product["time"]).temperature[..., given]
    below = climate[..., -1:] * (1000 / PRESSURE[given][-1]) ** air.LAPSE_EXPONENT
    layers = air.layer_means(np.dstack([climate, below]), LAYER_BOUNDS, np.append(PRESSURE[given], 1000))
    return np.where(tropical(product)[..., None], product["layer_temperature"] - layers, np.nan)


def scan_asymmetry(product: Soundings) -> float:
    """K: rms over the layers of the tropics' outer quarter on one side of the scan less that on the other."""
    departure = less_reanalysis(product)[..., TROPOSPHERE]
    sides = [np.nanmean(side, axis=(0, 1)) for side in (departure[:, :5], departure[:, -5:])]
    return float(np.sqrt(np.mean(np.subtract(*sides) ** 2)))


def liquid_correlation(path: Path, product: Soundings) -> tuple[float, float]:
    """With the regression that an IODA file holds, over open sea: as it is, and less its median at each scan position.

    That median runs from -0.2 kg m-2 at nadir to 0 at the limb, which no cloud does.
    """
    place = ioda_values(path, "MetaData/sensorScanPosition")
    theirs = ioda_values(path, "MetaData/cloudWaterRetrievedFromObservation")
    near = nearest(ioda_values(path, "MetaData/latitude"), ioda_values(path, "MetaData/longitude"), product)[1]
    ours, theirs = product["cloud_liquid_water_path"], theirs[near]
    both = np.isfinite(ours + theirs) & (product["surface_type"] == SEA) & (product["water_fraction"] > 0.99)
    ours, theirs, place = ours[both], theirs[both], place[near][both]
    usual = np.array([np.median(theirs[place == each]) for each in np.unique(place)])
    raw, level = np.corrcoef([ours, theirs, theirs - usual[np.unique(place, return_inverse=True)[1]]])[0, 1:]
    return float(raw), float(level)


def less_operational(path: Path, product: Soundings) -> Array:
    """(box, layer) K from 1000 to 100 hPa, less the soundings of the level 2 file that the product was made of."""
    pressure, temperature = real_water.operational(path, product, "air_temperature")
    theirs = air.layer_means(temperature, LAYER_BOUNDS[:8], pressure)
    return (product["layer_temperature"][..., TROPOSPHERE] - theirs)[product["quality"] == 0]


def _misfit_rows(label: str, product: Soundings) -> Rows:
    accepted = product["quality"] == 0
    yield f"{label}: boxes accepted", str(accepted.sum())
    if "radiance_misfit" in product.variables:
        yield f"... {label}: mean `radiance_misfit`", f"{product['radiance_misfit'][accepted].mean():.2f}"


def _sea_rows(label: str, product: Soundings) -> Rows:
    errors = sea_temperature_errors(product)
    yield f"... {label}: clear sea less COADS, median", f"{np.median(errors):+.2f}"
    yield f"... {label}: its spread", f"{robust_spread(errors):.2f}"
    yield f"... {label}: seas over 4 K too cold", f"{np.mean(errors < -4):.1%}"


def _tropical_rows(label: str, product: Soundings, layers: int) -> Rows:
    means = np.nanmean(less_reanalysis(product), axis=(0, 1))[:layers]
    yield f"... {label}: tropical layers less ERA-Interim", f"{means.min():+.1f} to {means.max():+.1f}"


def _antarctic_rows(product: Soundings) -> Rows:
    land = (product["latitude"] < -70) & (product["water_fraction"] < 0.01)
    yield "... land south of 70 S that is snow", f"{np.mean(product['surface_type'][land] == SNOW):.0%}"
    inversion = product["surface_air_temperature"] - product["skin_temperature"]
    plateau = land & (product["surface_altitude"] > PLATEAU) & (product["quality"] == 0) & np.isfinite(inversion)
    if plateau.any() and "surface_air_temperature_error" in product.variables:
        yield "... surface air less skin on the plateau", f"{inversion[plateau].mean():+.1f}"
        yield "... that air's stated error", f"{product['surface_air_temperature_error'][plateau].mean():.1f}"


def edition_rows(data: Path, edition: str, **options: Any) -> Rows:
    def retrieved(name: str) -> Soundings:
        return threei.retrieve(threei.read(data / name), edition=edition, **options)

    for label, name in (("NOAA-15 HIRS", NOAA_15), ("NOAA-19 HIRS", NOAA_19), ("Worn Metop-A HIRS", METOP_A)):
        product = retrieved(name)
        yield from _misfit_rows(label, product)
        yield from _sea_rows(label, product)
        if name == NOAA_19:
            arctic = (product["latitude"] > 83) & (product["water_fraction"] > 0.99)
            yield "... ocean north of 83 N that is open", f"{np.mean(product['surface_type'][arctic] == SEA):.0%}"
        if name == NOAA_15:
            yield from _tropical_rows(label, product, layers=7)
            yield from _antarctic_rows(product)
    example = threei.read([shipped("example", name) for name in OBSERVATIONS])
    yield from _misfit_rows("Metop-B example", threei.retrieve(example, edition=edition, **options))
    product = retrieved(LEVEL_2)
    yield from _misfit_rows("Operational soundings' spots", product)
    difference = less_operational(data / LEVEL_2, product)
    yield "... 1000 to 100 hPa less theirs, rms", f"{np.sqrt(np.mean(difference**2)):.2f}"
    if edition != "modern":
        return
    for year, name in AMSU_A.items():
        label, product = f"NOAA-15 AMSU-A, {year}", retrieved(name)
        yield from _misfit_rows(label, product)
        yield from _tropical_rows(label, product, layers=6)
        yield (
            f"... {label}: offset removed from channel 6",
            f"{real_biases.removed(product, 'offset', ['amsua6'])[0]:+.2f}",
        )
        yield f"... {label}: left of the scan less right, rms", f"{scan_asymmetry(product):.2f}"
    yield from _misfit_rows("NOAA-15 AMSU-A, later in 2014", retrieved(LATER_IN_2014))
    product = retrieved(IODA)
    yield from _misfit_rows("IODA spots", product)
    yield "... liquid water's correlation with the file's", f"{liquid_correlation(data / IODA, product)[1]:.2f}"


def editions_apart(data: Path) -> Array:
    """(layer,) K: `modern` less `1989` on the NOAA-15 orbit, both with its deltas against the climate."""
    swath = threei.read(data / NOAA_15)
    deltas = threei.calibrate(swath, against_climate=True)
    modern, papers = (threei.retrieve(swath, edition=edition, deltas=deltas) for edition in EDITIONS[:2])
    both = (modern["quality"] == 0) & (papers["quality"] == 0)
    return np.nanmean((modern["layer_temperature"] - papers["layer_temperature"])[both], axis=0)


def print_passes(data: Path) -> None:
    columns = {
        "`modern`": dict(edition_rows(data, "modern")),
        "`--against-climate`": dict(edition_rows(data, "modern", against_climate=True)),
        "no self-calibration": dict(edition_rows(data, "modern", self_calibration=False)),
        "`1989`": dict(edition_rows(data, "1989")),
    }
    print(re.sub(r"\.\.\. [^|:]+: ", "... ", markdown("K", columns)))  # a pass's name only keeps its rows apart
    for edition in EDITIONS:
        share, departures = left_out_channels(edition)
        print(f"Metop-B, {edition}: {share:.0%} accepted")
        for name, values in zip(LEFT_OUT, departures.T, strict=True):
            print(f"  withheld {name}: {np.nanmean(values):+.2f} ± {np.nanstd(values):.2f}")
    print("NOAA-15, modern less 1989 with climate deltas, by layer:", editions_apart(data).round(1))


def print_biases(data: Path) -> None:
    print(real_biases.two_orbits([data / AMSU_A[2014], data / LATER_IN_2014]))
    print(real_biases.against_background(data / IODA))


def print_water(data: Path) -> None:
    print(real_water.every_variable(data / LEVEL_2))
    print(real_water.estimates_of_water(data / LEVEL_2))
    print(real_water.water_against_background(data / IODA))


def main() -> None:
    parts = {"passes": print_passes, "biases": print_biases, "water": print_water}
    parser = argparse.ArgumentParser(description="Print the figures of the real passes, as Markdown.")
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the files' known faults, at every reading
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.shared / "data")


if __name__ == "__main__":
    main()
