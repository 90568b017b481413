"""Fit the microwave coefficients to pyrtlib's line-by-line absorption, on atmospheres of the built-in library.

python -m tools.build.microwave amsua amsub mhs [-o FOLDER] [--reference FOLDER] [--check FOLDER]

The shipped files are made with --reference: only their channels in `transmittances.LINE_BY_LINE` are line by line.
"""

import argparse
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import barycentric_interpolate
from scipy.special import logsumexp

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.shipped import shipped
from threei.core.thermodynamics import vapour_pressure
from threei.instruments.channels import GHZ_PER_WAVENUMBER
from threei.library.atmospheres import built_in_library
from tools.build import transmittances

MODEL = "R19"  # Rosenkranz's of 2019, for oxygen, water vapour and nitrogen
_OSCILLATOR = 57.290344
# GHz, as specified: a channel's centre, the width of each pass band, and the offsets that split it in two, and again.
# A channel of one nominal band has a gap of 20 MHz at its centre.
BANDS: dict[str, list[tuple[float, ...]]] = {
    "msu": [(50.3, 0.2), (53.74, 0.2), (54.96, 0.2), (57.95, 0.2)],
    "amsua": [
        (23.8, 0.125, 0.0725),
        (31.4, 0.08, 0.05),
        (50.3, 0.08, 0.05),
        (52.8, 0.19, 0.105),
        (53.596, 0.17, 0.115),
        (54.4, 0.19, 0.105),
        (54.94, 0.19, 0.105),
        (55.5, 0.155, 0.0875),
        (_OSCILLATOR, 0.155, 0.0875),
        (_OSCILLATOR, 0.078, 0.217),
        (_OSCILLATOR, 0.036, 0.3222, 0.048),
        (_OSCILLATOR, 0.016, 0.3222, 0.022),
        (_OSCILLATOR, 0.008, 0.3222, 0.01),
        (_OSCILLATOR, 0.003, 0.3222, 0.0045),
        (89.0, 1.0, 1.0),
    ],
    "amsub": [(89.0, 1.0, 0.9), (150.0, 1.0, 0.9), (183.31, 0.5, 1.0), (183.31, 1.0, 3.0), (183.31, 2.0, 7.0)],
    "mhs": [(89.0, 2.8), (157.0, 2.8), (183.311, 0.5, 1.0), (183.311, 1.0, 3.0), (190.311, 2.2)],
}
CASES, HELD_OUT = 1500, 300
MIRROR = 15  # about 200 K of contrast with the sea, over the 15 K between a layer and the air below
POINTS = 12  # frequencies in a pass band

# Absorption is tabulated at two Gauss points of each layer, five temperatures and two volume fractions of vapour.
_PLACES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_LOG_TEMPERATURES = np.log(230) + 0.37 * np.cos(np.pi * (np.arange(5) + 0.5) / 5)
_FRACTIONS = np.array([1e-6, 0.025])
_SCALE_HEIGHT = 0.029271  # km per K of virtual temperature
_BOLTZMANN = 1.380649e-23


def _within_layers(profiles: Array) -> Array:
    """(..., level) to (..., point), linear in ln p."""
    return (profiles[..., :-1, None] + np.diff(profiles)[..., None] * _PLACES).reshape(*profiles.shape[:-1], -1)


_PRESSURES = np.exp(_within_layers(np.log(PRESSURE)))


@cache
def _models() -> tuple[Any, Any, Any, Any]:
    from pyrtlib.absorption_model import H2OAbsModel, N2AbsModel, O2AbsModel, O3AbsModel

    H2OAbsModel.model = O2AbsModel.model = N2AbsModel.model = MODEL
    O3AbsModel.model = "R18"
    for model, name in ((H2OAbsModel, "h2oll"), (O2AbsModel, "o2ll"), (O3AbsModel, "o3ll")):
        model.set_ll()
        lines = getattr(model, name)  # its masked arrays are ten times slower
        vars(lines).update({key: part.data for key, part in vars(lines).items() if np.ma.isMaskedArray(part)})
    return H2OAbsModel(), O2AbsModel(), N2AbsModel(), O3AbsModel()


def _table(frequencies: Array) -> Array:
    """ln of absorption in km-1, (temperature, gas, fraction, point, frequency), across one narrow band.

    The gases are dry air, vapour per volume fraction, and ozone per ppmv.
    """
    water, oxygen, nitrogen, ozone = _models()
    temperature, fraction, pressure = np.meshgrid(np.exp(_LOG_TEMPERATURES), _FRACTIONS, _PRESSURES, indexing="ij")
    air = (pressure * (1 - fraction) / 10, 300 / temperature, pressure * fraction / 10)  # kPa, 1, kPa
    per_km = 0.182 * np.log(10) / 10  # from ppm of refractivity, per GHz

    # pyrtlib takes water vapour one value at a time, but it is smooth: three frequencies fix it across a band.
    nodes = np.unique(np.quantile(frequencies, [0, 0.5, 1]))
    vapour = np.vectorize(lambda *state: sum(water.h2o_absorption(*map(np.float64, state))))
    wet = np.log([per_km * node * vapour(*air, node) / fraction for node in nodes])
    wet = barycentric_interpolate(nodes, wet, frequencies) if len(nodes) > 1 else wet
    dry = [
        per_km * f * sum(oxygen.o2_absorption(*air, f)) + nitrogen.n2_absorption(temperature, 10 * air[0], f)
        for f in frequencies
    ]
    molecules = 1e-4 * pressure / (_BOLTZMANN * temperature)  # m-3 in a ppmv
    trace = [ozone.o3_absorption(temperature, pressure, f, molecules) + 1e-20 for f in frequencies]
    return np.array([np.log(dry), wet, np.log(trace)]).transpose(2, 0, 3, 4, 1)


def vertical_depth(frequencies: Array, temperature: Array, water_vapour: Array, ozone: Array) -> Array:
    """Optical depth, (case, layer, frequency), of profiles in K, kg/kg and ppmv, at frequencies of one band."""
    heat = _within_layers(temperature)
    fraction = vapour_pressure(np.exp(_within_layers(np.log(water_vapour))), 1.0)
    by_temperature = barycentric_interpolate(_LOG_TEMPERATURES, np.eye(len(_LOG_TEMPERATURES)), np.log(heat))
    dry_end, moist_end = np.exp(np.einsum("cpt,tgxpf->xgcpf", by_temperature, _table(frequencies), optimize=True))
    dry, wet, trace = dry_end + (moist_end - dry_end) * ((fraction - _FRACTIONS[0]) / np.ptp(_FRACTIONS))[..., None]
    absorption = dry + wet * fraction[..., None] + trace * np.exp(_within_layers(np.log(ozone)))[..., None]
    per_log_pressure = absorption * (_SCALE_HEIGHT * heat / (1 - 0.378 * fraction))[..., None]
    layers = per_log_pressure.reshape(len(heat), -1, len(_PLACES), len(frequencies)).mean(axis=2)
    return layers * np.diff(np.log(PRESSURE))[:, None]


def channel_depth(band: tuple[float, ...], cases: dict[str, Array]) -> Array:
    """The slant optical depth, (case, layer), that gives a channel's mean transmittance from each level to space."""
    centre, width, *offsets = band
    across = width * ((np.arange(POINTS) + 0.5) / POINTS - 0.5)
    profiles = cases["temperature"], cases["water_vapour"] / 1000, cases["ozone"]
    middles = [centre + sum(shifts) for shifts in product(*((-offset, offset) for offset in offsets))]
    vertical = np.concatenate([vertical_depth(middle + across, *profiles) for middle in middles], axis=-1)
    slant = vertical.cumsum(axis=1) / np.cos(np.radians(cases["zenith_angle"]))[:, None, None]
    return np.diff(-logsumexp(-slant, axis=-1, b=1 / slant.shape[-1]), prepend=0)


def library_cases(count: int) -> dict[str, Array]:
    """In the units of the reference files. Some are shifted beyond nature, some as cold and dry as ice sheets."""
    library, random = built_in_library(), np.random.default_rng(12)
    chosen = random.choice(len(library), count, replace=False)
    shift = random.normal(size=(2, count, 1)) * (random.random((count, 1)) < 0.25)
    polar = random.random((count, 1)) * (random.random((count, 1)) < 0.2)
    height = PRESSURE / 1000
    return {
        "temperature": library.temperature[chosen] + 6 * shift[0] - 25 * polar * height,
        "water_vapour": 1000 * library.water_vapour[chosen] * np.exp(0.3 * shift[1] - 3 * polar * np.sqrt(height)),
        "ozone": library.ozone[chosen],
        "zenith_angle": np.degrees(np.arccos(1 / random.uniform(1, 2.3, count))),
        "co2": np.full(count, 375.0),
    }


def _brightness(temperature: Array, depth: Array) -> Array:
    """(case, channel) K from depths (case, layer, channel), over a surface of emissivity 0.6: enough to judge a fit."""
    heat = (temperature[:, 1:, None] + temperature[:, :-1, None]) / 2
    below, total = depth.cumsum(axis=1), depth.sum(axis=1, keepdims=True)
    seen = -np.expm1(-depth) * (np.exp(depth - below) + 0.4 * np.exp(below - 2 * total))
    return (seen * heat).sum(axis=1) + 0.6 * temperature[:, -1:] * np.exp(-total[:, 0])


def fit_instrument(name: str) -> tuple[dict[str, Array], Array]:
    """The arrays of its file, and each channel's rms error in K against line by line, on cases left out of the fit."""
    cases = library_cases(CASES + HELD_OUT)
    depth = np.stack([channel_depth(band, cases) for band in BANDS[name]], axis=-1)
    with np.load(shipped("transmittances", "predictors.npz")) as common:
        exponents, reference = common["exponents"], common["reference"].T
    predictors = np.exp(np.log(transmittances.path_variables(cases) / reference) @ exponents.T)
    # A fit on CO2 and ozone would follow their chance ties with the air. Ozone's lines stay in, at their mean strength.
    used = ~exponents[:, [variable.startswith(("co2", "ozone")) for variable in transmittances.VARIABLES]].any(axis=1)
    fit = np.zeros((depth.shape[1], len(exponents), depth.shape[2]))
    fit[:, used] = transmittances.fit(predictors[:CASES, :, used], depth[:CASES], MIRROR)
    fitted = np.einsum("clp,lpk->clk", predictors[CASES:], fit)
    error = _brightness(cases["temperature"][CASES:], fitted) - _brightness(cases["temperature"][CASES:], depth[CASES:])
    bands = np.array([[band[0] / GHZ_PER_WAVENUMBER, 0, 1, 0] for band in BANDS[name]]).T
    return {"bands": bands, "skew": transmittances.skew(depth), "fit": fit}, np.sqrt(np.mean(error**2, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit microwave coefficients line by line. Needs pyrtlib.")
    parser.add_argument("instruments", nargs="+", choices=BANDS)
    parser.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="write here, and not to data/")
    parser.add_argument("--reference", type=Path, metavar="FOLDER", help="fit the sounding channels to these instead")
    parser.add_argument("--check", type=Path, metavar="FOLDER", help="compare with these reference transmittances")
    arguments = parser.parse_args()
    for name in arguments.instruments:
        arrays, errors = fit_instrument(name)
        written = arrays
        if arguments.reference:
            written = transmittances.combined(name, transmittances.fit_all(arguments.reference, name)[name], arrays)
        transmittances.write((arguments.output or transmittances.OUTPUT) / f"{name}.npz", written)
        report = [f"{name}{number:<3} fit {error:.3f} K rms" for number, error in enumerate(errors, 1)]
        if arguments.check:
            differences = transmittances.differences(arguments.check, name, arrays)
            for index, column in enumerate(differences.T):
                low, median, high = np.percentile(column, [16, 50, 84])
                report[index] += f"; less the reference: median {median:+.2f}, spread {(high - low) / 2:.2f}"
                report[index] += f", rms {np.sqrt(np.mean(column**2)):.2f} K"
        print("\n".join(report))


if __name__ == "__main__":
    main()
