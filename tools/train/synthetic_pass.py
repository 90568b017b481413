"""A simulated pass with its truth: a real orbit's geometry over a given field of atmospheres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from threei.core.arrays import Array
from threei.core.swath import Scans, Swath
from threei.core.topography import surface_at
from threei.forward.gases import co2_ppmv, ozone_ppmv
from threei.forward.model import ForwardModel, States, forward_model
from threei.instruments import geometry
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import HIRS_CHANNELS, find_platform
from tools.train import synthetic

HEIGHT = 833.0  # km
_PERIOD, _INCLINATION = 6090.0, np.radians(98.8)  # s, radian

# From latitudes and longitudes, (spot,), to temperature and water vapour, (spot, level), and surface pressure.
Weather = Callable[[Array, Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class SimulatedPass:
    swath: Swath
    places: synthetic.Places  # the truth at each HIRS spot
    world: synthetic.World


def orbit_views(instrument: str, time: Array, start: float, longitude: float) -> tuple[Array, Array, Array]:
    """Latitude, longitude and zenith angle, (line, spot), going north over the equator at `start`."""
    phase = 2 * np.pi * (time - start) / _PERIOD
    normal = np.array([0, -np.sin(_INCLINATION), np.cos(_INCLINATION)])
    nadir = np.cos(phase)[:, None] * [1, 0, 0] + np.sin(phase)[:, None] * np.cross(normal, [1, 0, 0])
    scan = geometry.scan_angles(instrument)
    zenith = geometry.satellite_zenith_angle(scan, HEIGHT)
    arc = np.radians(np.sign(scan) * zenith - scan)[:, None]
    latitude, east = geometry.latitude_longitude(nadir[:, None] * np.cos(arc) - normal * np.sin(arc))
    east = geometry.wrap_longitude(east + longitude - (time - start)[:, None] / 240)
    return latitude, east, np.broadcast_to(zenith, latitude.shape).copy()


def _microwave(
    model: ForwardModel,
    views: tuple[Array, ...],
    time: Array,
    hirs: Scans,
    simulated: tuple[synthetic.Places, synthetic.World],
) -> Array:
    """Radiances, (line, spot, channel): the mean state of the nine nearest HIRS spots, at the sounder's own angle."""
    places, world = simulated

    def points(latitude: Array, longitude: Array, seconds: Array) -> Array:
        where = geometry.EARTH_RADIUS * geometry.unit_vectors(latitude, longitude)
        return np.dstack([where, np.broadcast_to(seconds[:, None], latitude.shape)]).reshape(-1, 4)

    near = cKDTree(points(hirs.latitude, hirs.longitude, hirs.time)).query(points(views[0], views[1], time), k=9)[1]
    truths = (places.temperature, places.water_vapour, places.ozone, places.surface_pressure, world.skin_temperature)
    means = (values[near].mean(axis=1) for values in truths)
    emissivity = world.microwave_emissivity[near].mean(axis=1, keepdims=True)
    clear = model.clear(States(*means, views[2].ravel(), places.co2, emissivity))  # type: ignore[call-arg]
    return model.radiance(clear).reshape(*views[0].shape, -1)


def simulate_pass(
    weather: Weather, platform: str, start: str, periods: int, *, seed: int = 0, longitude: float = 0.0
) -> SimulatedPass:
    """`periods` HIRS scan periods from the equator at `longitude`, less three in forty for calibration."""
    model, random = forward_model(find_platform(platform)), np.random.default_rng(seed)
    begin, sounder = np.datetime64(start, "s").astype(float), model.platform.microwave
    slots = np.arange(periods)
    time = begin + geometry.SCANNERS["hirs"].period * slots[slots % 40 >= 3]
    latitude, east, zenith = orbit_views("hirs", time, begin, longitude)
    sun = geometry.solar_zenith_angle(time[:, None], latitude, east)

    def field(spots: float) -> Array:
        smooth = gaussian_filter(random.standard_normal(latitude.shape), spots, mode="wrap")
        return ((smooth - smooth.mean()) / smooth.std()).ravel()

    temperature, water_vapour, surface_pressure = weather(latitude.ravel(), east.ravel())
    water = surface_at(latitude, east)[1]
    places = synthetic.Places(
        *(temperature, water_vapour, ozone_ppmv(latitude.ravel(), begin), surface_pressure, water.ravel()),
        *(water.ravel(), zenith.ravel(), np.maximum(np.cos(np.radians(sun.ravel())), 0), float(co2_ppmv(begin))),
    )
    world = synthetic.simulate(model, places, lambda: field(7), lambda: field(0.7))
    noise = specified_noise(model.platform)
    observed = synthetic.observe(model, world.radiance, noise, random).reshape(*latitude.shape, -1)
    hirs = Scans(time, latitude, east, zenith, observed[..., :HIRS_CHANNELS], sun, world.albedo.reshape(sun.shape))

    sounder_time = np.arange(time[0] - 12, time[-1] + 12, geometry.SCANNERS[sounder].period)
    views = orbit_views(sounder, sounder_time, begin, longitude)
    observed = synthetic.observe(model, _microwave(model, views, sounder_time, hirs, (places, world)), noise, random)
    microwave = Scans(sounder_time, *views, observed[..., HIRS_CHANNELS:])
    return SimulatedPass(Swath(model.platform.name, hirs, **{sounder: microwave}), places, world)  # type: ignore[arg-type]
