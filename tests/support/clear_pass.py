"""A short pass over open sea, under one clear atmosphere that the library does not hold."""

from dataclasses import replace
from functools import cache

import numpy as np

from support.orbit import make_pass
from threei.core.thermodynamics import at_surface
from threei.formats.products.library_file import load_library
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform


@cache
def clear_pass(periods=15):
    """The NOAA-9 swath, without noise, and its true temperature profile."""
    library, swath, platform = load_library(None), make_pass(periods=periods), find_platform("NOAA-9")
    tropical = (library.air_mass == 0) & (library.surface_pressure > 1000)
    temperature, water_vapour, ozone = (
        profiles[tropical].mean(axis=0) for profiles in (library.temperature, library.water_vapour, library.ozone)
    )

    def seen(scans, channels):
        zenith = scans.satellite_zenith_angle[0]
        profiles = (np.tile(profile, (len(zenith), 1)) for profile in (temperature, water_vapour, ozone))
        emissivity = typical_emissivity(platform, np.ones(len(zenith)), zenith)
        states = States(*profiles, 1011.0, at_surface(temperature, 1011.0) + 0.5, zenith, 348.0, emissivity)
        line = forward_model(platform).clear(states)[:, channels]
        return replace(scans, brightness_temperature=np.tile(line, (len(scans.time), 1, 1)).astype(float))

    zero = np.zeros(swath.hirs.latitude.shape)
    hirs = replace(seen(swath.hirs, slice(19)), surface_altitude=zero, water_fraction=zero + 1, albedo=zero)
    return replace(swath, hirs=hirs, msu=seen(swath.msu, slice(19, None))), temperature
