"""Cloud top and effective amount, and the clearing of the channels that ψ leaves (Chedin 1988, 2.6)."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.thermodynamics import at_pressures
from threei.forward.model import ForwardModel, States, checked
from threei.library.tables_grid import HIRS_CHANNELS, hirs
from threei.retrieval.classic.settings import ClassicSettings

_SCANNED = list(hirs(4, 5, 6, 7, 8))
_SHORTWAVE = slice(12, HIRS_CHANNELS)
_SUNLIT = np.array(hirs(13, 16, 17, 18, 19))
_LOWEST_CLOUD = 10.0  # hPa above the ground


@dataclass(frozen=True)
class Clouds:
    """(n,). Where no cloud is seen, the amount is 0 and the top is NaN."""

    top_pressure: Array  # hPa
    top_temperature: Array  # K
    amount: Array
    cleared: Array  # (n, channel) K; NaN under too much cloud, and where sunlight is reflected


def black_clouds(model: ForwardModel, states: States, pressures: Array, temperatures: Array) -> tuple[Array, Array]:
    """As `model.overcast` for levels (n, level) from the bottom up, but NaN above the tropopause."""
    profile = np.stack([states.temperature, states.water_vapour, states.ozone], axis=1, dtype=np.float32)
    conditions = np.column_stack([states.zenith_angle, states.co2, states.surface_pressure, states.skin_temperature])
    arrays = (to_fortran(values, np.float32) for values in (conditions, states.emissivity, pressures, temperatures))
    clear, overcast = checked(fortran.threei_black_clouds.black_clouds(model.table, profile.T, *arrays))
    return clear.T, overcast.T


def scan_levels(
    measured: Array, clear: Array, overcast: Array, slope: Array, night: Array, settings: ClassicSettings
) -> tuple[Array, Array, Array]:
    """The cloud's level, or -1, and its longwave and shortwave effective amounts.

    From radiances (n, channel), those of black clouds (n, level, channel), and radiance per K (n, channel).
    """
    if measured.shape[1] < HIRS_CHANNELS:
        raise ValueError(f"radiances {measured.shape} do not hold the HIRS channels")
    level, longwave, shortwave = fortran.threei_cloud_top.scan_levels(
        measured=to_fortran(measured),
        clear=to_fortran(clear),
        overcast=to_fortran(overcast),
        slope=to_fortran(slope),
        night=night.astype(np.int32),
        plausible_ratio=settings.plausible_ratio,
        scatter_limit=settings.amount_scatter,
        amount_tolerance=settings.amount_tolerance,
        shortwave_deficit=settings.shortwave_deficit,
    )
    return level - 1, longwave, shortwave


def find_clouds(
    observed: Array, retrieved: States, night: Array, model: ForwardModel, settings: ClassicSettings
) -> Clouds:
    """For cloudy boxes, with their retrieved temperatures."""
    lowest = np.asarray(retrieved.surface_pressure)[:, None] - _LOWEST_CLOUD
    pressures = lowest + (settings.highest_cloud - lowest) * np.linspace(0, 1, settings.cloud_levels)
    temperatures = at_pressures(retrieved.temperature, pressures)
    clear, overcast = black_clouds(model, retrieved, pressures, temperatures)
    measured, slope = model.radiance(observed), model.radiance_slope(observed)
    level, longwave, shortwave = scan_levels(measured, clear, overcast, slope, night, settings)

    signal = ((clear - measured) / slope)[:, _SCANNED]
    measurable = np.isfinite(signal).sum(axis=1) >= 2
    seen = (level >= 0) & (np.abs(signal[:, -2:]) > settings.least_cloud_signal).any(axis=1)
    amount = np.where(seen, np.minimum(longwave, 1), np.where(measurable, 0.0, np.nan))
    box = np.arange(len(level))
    top = np.where(seen, pressures[box, level], np.nan)

    # Eq. 5, solved for the clear radiance.
    amounts = np.repeat(amount[:, None], measured.shape[1], axis=1)
    amounts[:, _SHORTWAVE] = np.where(np.isnan(shortwave), amount, np.clip(shortwave, 0, amount))[:, None]
    amounts[~(amount <= settings.most_cloud)] = np.nan
    amounts[np.ix_(~night, _SUNLIT)] = np.nan
    cloud = np.where(seen[:, None], overcast[box, level], 0)
    cleared = model.brightness_temperature((measured - amounts * cloud) / (1 - amounts))
    cleared[:, HIRS_CHANNELS:] = observed[:, HIRS_CHANNELS:]
    return Clouds(top, np.where(seen, temperatures[box, level], np.nan), amount, cleared)
