"""Clear-sky longwave fluxes from RRTMG, as climt packages it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError, require_extra

_BANDS = 16
_OXYGEN = 0.20946
_BATCH = 128  # columns a call: climt wants cloud and aerosol arrays for every band, which should stay in the cache
_LOWEST_PRESSURE = 1e-3  # hPa, in place of 0 at the top
_NO_CLOUD = (
    "cloud_area_fraction_in_atmosphere_layer",
    "mass_content_of_cloud_ice_in_atmosphere_layer",
    "mass_content_of_cloud_liquid_water_in_atmosphere_layer",
    "cloud_ice_particle_size",
    "cloud_water_droplet_radius",
)


@dataclass(frozen=True)
class Columns:
    """Layered atmospheres, from the top down, finite throughout, over a black surface."""

    pressure: Array  # (case, level) hPa, at the layers' edges; the last is the surface's
    temperature: Array  # (case, level) K, at the same edges
    water_vapour: Array  # (case, layer) mass mixing ratio, kg/kg
    gases: dict[str, Array]  # (case, layer) mole fractions: ozone, carbon_dioxide and those of `trace_gases`
    skin_temperature: Array  # (case,) K


@dataclass(frozen=True)
class Fluxes:
    """(case, level), from the top of the atmosphere down to the surface."""

    pressure: Array  # hPa
    upward: Array  # W m-2
    downward: Array  # W m-2


@cache
def rrtmg() -> Any:
    """climt's component, loaded once. Raises `InputError` that says how to install it."""
    climt = require_extra("climt", "flux", "3IFlux")
    try:
        return climt.RRTMGLongwave(cloud_overlap_method="clear_only", calculate_interface_temperature=False)
    except ImportError as error:
        raise InputError(f"3IFlux needs a build of climt with its Fortran compiled: {error}") from error


def clear_sky_fluxes(columns: Columns) -> Fluxes:
    """The fluxes at the edges of the layers."""
    component = rrtmg()
    upward, downward = np.empty(columns.pressure.shape), np.empty(columns.pressure.shape)
    for start in range(0, len(upward), _BATCH):
        batch = slice(start, start + _BATCH)
        _, results = component.array_call(climt_state(columns, batch))
        upward[batch] = results["upwelling_longwave_flux_in_air_assuming_clear_sky"][::-1].T
        downward[batch] = results["downwelling_longwave_flux_in_air_assuming_clear_sky"][::-1].T
    return Fluxes(columns.pressure, upward, downward)


def climt_state(columns: Columns, batch: slice) -> dict[str, Array]:
    def bottom_up(values: Array) -> Array:
        return np.ascontiguousarray(values[batch, ::-1].T, dtype=np.float64)

    pressure = np.maximum(bottom_up(columns.pressure), _LOWEST_PRESSURE)
    temperature = bottom_up(columns.temperature)
    layers, cases = len(pressure) - 1, pressure.shape[1]
    return {
        "air_pressure": (pressure[1:] + pressure[:-1]) / 2,
        "air_pressure_on_interface_levels": pressure,
        "air_temperature": (temperature[1:] + temperature[:-1]) / 2,
        "air_temperature_on_interface_levels": temperature,
        "surface_temperature": columns.skin_temperature[batch].astype(np.float64),
        "surface_longwave_emissivity": np.ones((_BANDS, cases)),
        "specific_humidity": bottom_up(columns.water_vapour),  # despite its name, climt treats it as a mixing ratio
        "mole_fraction_of_oxygen_in_air": np.full((layers, cases), _OXYGEN),
        **{f"mole_fraction_of_{gas}_in_air": bottom_up(values) for gas, values in columns.gases.items()},
        **{name: np.zeros((layers, cases)) for name in _NO_CLOUD},
        "longwave_optical_thickness_due_to_cloud": np.zeros((layers, cases, _BANDS)),
        "longwave_optical_thickness_due_to_aerosol": np.zeros((_BANDS, layers, cases)),
    }
