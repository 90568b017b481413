"""Fit data/olr.npz, the all-sky OLR of each HIRS, on cloudy RRTMG over the built-in library. Needs the flux extra."""

import argparse
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import require_extra
from threei.core.levels import PRESSURE
from threei.forward.gases import co2_ppmv
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import Platform, platforms
from threei.library.atmospheres import built_in_library
from threei.longwave.all_sky import CHANNELS, terms
from threei.longwave.columns import Sites, from_profiles
from threei.longwave.rrtmg import Columns, climt_state
from threei.longwave.vertical import COLUMN_LEVELS
from tools.build.packages import DATA
from tools.train.flux_cases import Cases, any_angle, varied

SEED, CASES = 15, 20_000
BIAS = 0.7  # K in each channel: the fit must not lean on differences that a real instrument gets wrong
BANDS = np.array([350, 500, 630, 700, 820, 980, 1080, 1180, 1390, 1480, 1800, 2080, 2250, 2380, 2600])  # cm-1, between
RADII = {"liquid_water": np.linspace(5, 16, 8), "ice": np.geomspace(12, 120, 8)}  # µm; Fu's effective size for ice
CLOUDY = COLUMN_LEVELS >= 70  # the edges between which clouds may lie
_CLOUD = "cloud_area_fraction_in_atmosphere_layer"


def _upward(columns: Columns, component: Any, **changes: Array) -> tuple[Array, Array]:
    """The cloudy and the clear OLR."""
    found = component.array_call(climt_state(columns, slice(None)) | changes)[1]
    return found["upwelling_longwave_flux_in_air"][-1], found["upwelling_longwave_flux_in_air_assuming_clear_sky"][-1]


def _rrtmg(optics: str) -> Any:
    """climt keeps these options in Fortran: only the latest component holds."""
    return require_extra("climt", "flux", "the OLR's training").RRTMGLongwave(
        cloud_optical_properties=optics, cloud_ice_properties="fu", calculate_interface_temperature=False
    )


@cache
def cloud_spectra() -> Array:
    """(phase, size, band): RRTMG's own absorption by droplets and by ice, over that at 11 µm.

    climt gives no spectra. A band is measured by how a thin cloud in dry air dims a ground that shines in it alone.
    """
    count, component = len(BANDS) + 1, _rrtmg("liquid_and_ice_clouds")
    flat, layer = np.ones((count, len(PRESSURE))), np.zeros((len(COLUMN_LEVELS) - 1, count))
    layer[20] = 1

    def ground_seen(**cloud: Array) -> Array:
        fluxes = []
        for skin in (330.0, 200.0):
            columns = from_profiles(Sites(*np.outer([0, 0, 1013, skin], flat[:, 0])), PRESSURE, 200 * flat, 0 * flat)
            columns.gases.update({gas: 1e-6 * values for gas, values in columns.gases.items()})
            fluxes.append(_upward(columns, component, surface_longwave_emissivity=np.eye(count), **cloud))
        through_cloud, through_air = np.subtract(fluxes[0], fluxes[1])
        return through_cloud / through_air

    spectra = np.empty((len(RADII), 8, count))
    for phase, step in np.ndindex(spectra.shape[:2]):
        sizes = [radii[step] + 0 * layer for radii in RADII.values()]
        mass = {f"mass_content_of_cloud_{list(RADII)[phase]}_in_atmosphere_layer": 3 * layer, _CLOUD: layer}  # g m-2
        spectra[phase, step] = -np.log(
            ground_seen(cloud_water_droplet_radius=sizes[0], cloud_ice_particle_size=sizes[1], **mass)
        )
    return spectra / spectra[..., np.searchsorted(BANDS, [900])]


@dataclass(frozen=True)
class Skies:
    """Boxes made of a clear part and two cloudy ones."""

    cases: Cases
    edges: Array  # (case, edge) hPa
    shares: Array  # (case, 3) of the box, the clear part first
    depth: Array  # (2, case, layer, band): absorption optical depth between the edges
    olr: Array  # W m-2


def _clouds(columns: Columns, random: np.random.Generator, grey: float) -> Array:
    """(case, layer, band): one to three decks, from thin cirrus to overcast, anywhere up to the tropopause."""
    pressure, temperature = (values[:, CLOUDY] for values in (columns.pressure, columns.temperature))
    count, ground = len(pressure), pressure[:, -1:]
    coldest = (temperature - 2.0 * np.log(pressure / ground) * 7).argmin(axis=1)  # where it cools by under 2 K/km
    tropopause = np.minimum(pressure[np.arange(count), coldest][:, None], 350)
    depth = np.zeros((count, pressure.shape[1] - 1, len(BANDS) + 1))
    for chance in (1.0, 0.45, 0.15):
        top = tropopause + (ground - 15 - tropopause) * random.beta(0.7, 0.8, (count, 1))
        base = np.minimum(top * np.exp(random.uniform(0.03, 0.5, (count, 1))), ground)
        share = np.maximum(np.minimum(pressure[:, 1:], base) - np.maximum(pressure[:, :-1], top), 0) / (base - top)
        ice = np.clip((263 - temperature[:, :-1]) / 25, 0, 1)[..., None]
        liquid, frozen = cloud_spectra()[:, random.integers(8, size=count), None]
        spectrum = np.where(random.random((count, 1, 1)) < grey, 1, liquid + ice * (frozen - liquid))
        amount = np.exp(random.normal(np.interp(top, [200, 700], [-0.5, 1.2]), 1.4))
        depth += (amount * share * (random.random((count, 1)) < chance))[..., None] * spectrum
    return depth.astype(np.float32)


def cloudy(cases: Cases, random: np.random.Generator, grey: float = 0.2) -> Skies:
    """With clouds, of which the share `grey` absorbs alike at all wavenumbers, and RRTMG's flux."""
    count, parts = len(cases.temperature), []
    cloud_spectra()
    component = _rrtmg("direct_input")
    for block in np.array_split(np.arange(count), -(-count // 256)):
        some = cases.take(block)
        columns = from_profiles(some.sites, PRESSURE, some.temperature, some.water_vapour, some.ozone)
        depths, fluxes = [_clouds(columns, random, grey) for _ in range(2)], []
        for depth in depths:
            whole = np.pad(depth.transpose(1, 0, 2)[::-1], ((0, (~CLOUDY).sum()), (0, 0), (0, 0))).astype(float)
            cloud = {_CLOUD: whole.any(axis=2).astype(float), "longwave_optical_thickness_due_to_cloud": whole}
            overcast, clear = _upward(columns, component, **cloud)
            fluxes.append(overcast)
        parts.append((columns.pressure[:, CLOUDY], np.stack(depths, axis=1), np.column_stack([clear, *fluxes])))
    edges, depth, flux = (np.concatenate(part) for part in zip(*parts, strict=True))
    shares = random.dirichlet([0.3, 0.35, 0.2], count)
    return Skies(cases, edges, shares, depth.swapaxes(0, 1), (shares * flux).sum(axis=1))


def seen(skies: Skies, platform: Platform, random: np.random.Generator, bias: float) -> tuple[Array, Array, Array]:
    """Brightness temperatures at a random angle, with the noise of six spots and `bias`; that angle; and CO2."""
    platform, cases, count = platform.only("hirs"), skies.cases, len(skies.olr)
    model, sites, used = forward_model(platform), cases.sites, platform.channels.named(CHANNELS)
    angle, co2 = any_angle(count, random), co2_ppmv(sites.time)
    emissivity = typical_emissivity(platform, cases.water_fraction, angle)
    quartz = np.exp(-(((model.wavenumber - 1150) / 130) ** 2)) * (random.random((count, 1)) < 0.15)
    emissivity -= (1 - cases.water_fraction[:, None]) * quartz * random.uniform(0, 0.2, (count, 1))
    profiles = cases.temperature, cases.water_vapour, cases.ozone
    states = States(*profiles, sites.surface_pressure, sites.skin_temperature, angle, co2, emissivity)
    clear, black = model.overcast(states, skies.edges)
    black, secant = black[..., used].astype(np.float32), 1 / np.cos(np.radians(angle, dtype=np.float32))
    radiance = clear.copy()
    for share, depth in zip(skies.shares.T[1:], skies.depth, strict=True):
        # Each layer's source is linear in optical depth, between the radiances of black clouds at its two edges.
        slant = np.maximum(depth[..., np.searchsorted(BANDS, model.wavenumber[used])] * secant[:, None, None], 1e-9)
        below, mean = np.exp(-slant.cumsum(axis=1)), -np.expm1(-slant) / slant
        above = np.concatenate([np.ones_like(below[:, :1]), below[:, :-1]], axis=1)
        emitted = (above * (1 - mean) * black[:, :-1] + (above * mean - below) * black[:, 1:]).sum(axis=1)
        radiance[:, used] += share[:, None] * (emitted - (1 - below[:, -1]) * clear[:, used])
    exact = model.brightness_temperature(radiance)
    error = np.hypot(np.minimum(model.noise(exact), 5) / 6**0.5, bias)
    return (exact + error * random.standard_normal(exact.shape))[:, used], angle, co2


def moments(skies: Skies, platform: Platform, bias: float = BIAS) -> Array:
    design = np.column_stack([terms(*seen(skies, platform, np.random.default_rng(SEED), bias)), skies.olr])
    design = design[np.isfinite(design).all(axis=1)]
    return design.T @ design / len(design)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", default=DATA / "olr.npz")
    parser.add_argument("--cases", type=int, default=CASES)
    arguments, random = parser.parse_args(), np.random.default_rng(SEED)
    skies = cloudy(varied(built_in_library(), arguments.cases, random), random)
    with_hirs = {platform.transmittances: platform for platform in platforms() if "hirs" in platform.instruments}
    roots = {name: np.linalg.cholesky(moments(skies, one)).astype(np.float32) for name, one in with_hirs.items()}
    np.savez_compressed(arguments.output, **roots)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
