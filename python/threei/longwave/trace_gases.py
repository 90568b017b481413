"""The minor greenhouse gases by date."""

import numpy as np

from threei.core.arrays import Array
from threei.forward.gases import DAYS_A_YEAR, SECONDS_A_DAY

# Global annual means at the surface, rounded from the Indicators of Global Climate Change (github.com/
# ClimateIndicator/forcing-timeseries, ghg_concentrations_1750-2024.csv). The ends hold outside these years.
_YEARS = np.array([1978, 1985, 1990, 1995, 2000, 2005, 2010, 2015, 2020, 2024]) + 0.5
_MOLE_FRACTIONS = {
    "methane": 1e-9 * np.array([1547, 1657, 1714, 1748, 1773, 1774, 1798, 1834, 1879, 1930]),
    "nitrous_oxide": 1e-9 * np.array([300, 305, 309, 311, 316, 319, 323, 328, 333, 338]),
    "cfc11": 1e-12 * np.array([148, 211, 258, 266, 259, 249, 239, 231, 224, 214]),
    "cfc12": 1e-12 * np.array([270, 387, 483, 525, 542, 542, 531, 517, 499, 483]),
    "cfc22": 1e-12 * np.array([36, 63, 90, 116, 142, 169, 206, 233, 248, 246]),
    "carbon_tetrachloride": 1e-12 * np.array([91, 100, 106, 103, 98, 93, 87, 82, 77, 73]),
}
# hPa. Sunlight breaks them up in the stratosphere: a round figure for where half of each is left.
_HALF_GONE = {"methane": 3, "nitrous_oxide": 15, "cfc11": 50, "cfc12": 25, "cfc22": 5, "carbon_tetrachloride": 50}


def trace_gases(time: Array, pressure: Array) -> dict[str, Array]:
    """Mole fractions (case, layer) under climt's names, from seconds since 1970 (case,) and hPa (case, layer)."""
    year = 1970 + time / (SECONDS_A_DAY * DAYS_A_YEAR)
    return {
        gas: np.interp(year, _YEARS, history)[:, None] / (1 + (_HALF_GONE[gas] / pressure) ** 2)
        for gas, history in _MOLE_FRACTIONS.items()
    }
