"""The feature space: the library's pattern in every condition of observation (Chedin 1988, 1.1)."""

from dataclasses import dataclass

import numpy as np

from threei.arrays import Array, to_fortran
from threei.cache import cached_arrays
from threei.errors import InputError
from threei.forward.model import ForwardModel
from threei.kernels import fortran
from threei.levels import PRESSURE
from threei.library import tables_grid as grid
from threei.library.atmospheres import AIR_MASSES, Library
from threei.library.tables_screening import tables_key
from threei.thermodynamics import at_pressures

# A pattern holds these channels, then T(LS) and T(1000 hPa).
PATTERN_CHANNELS = (*grid.hirs(1, 2, 3, 4, 5, 6, 14, 15), grid.MSU2, grid.MSU3, grid.MSU4)
H1, H2, H3, H4, H5, H6, H14, H15, M2, M3, M4, T_LS, T_1000 = range(13)
PARAMETERS = T_1000 + 1
UNIT = 0.01  # K, of the table's integers
_PADDING = 32  # rows, for the kernel's blocks
_BLOCK = 250  # atmospheres simulated at once
_LEAST_DEVIATION = 0.5  # K


@dataclass(frozen=True)
class SearchTables:
    """Rows are the members of one air mass after another."""

    key: tuple[object, ...]  # all that the tables depend on
    atmosphere: Array  # (row,) its index in the library
    first: Array  # (air mass + 1,) the row at which each begins
    patterns: Array  # (angle, pressure, surface, parameter, row and padding) int16, in `UNIT`
    deviation: Array  # (air mass, angle, pressure, surface, parameter) K: S_k


def search_tables(model: ForwardModel, library: Library, twin_difference: float, most: int) -> SearchTables:
    """On at most `most` atmospheres of each air mass, no two closer than `twin_difference` K rms."""
    key = (*tables_key(model, library), twin_difference, most)
    return SearchTables(key, **cached_arrays("search", key, lambda: _build(model, library, twin_difference, most)))


def thin(profiles: Array, apart: float) -> Array:
    """Which of the profiles (n, level) differ by `apart`, rms, from all those kept before them."""
    return fortran.threei_proximity.thin(to_fortran(profiles), apart) == 1 if len(profiles) else np.zeros(0, bool)


def _without_twins(library: Library, twin_difference: float, most: int) -> Array:
    sounded = (PRESSURE >= 10) & (PRESSURE <= 1013)
    kept = []
    for air_mass in range(len(AIR_MASSES)):
        own = grid.spread_evenly(np.flatnonzero(library.air_mass == air_mass), 4 * most)
        kept.append(own[thin(library.temperature[own][:, sounded], twin_difference)])
    return np.concatenate(kept)


def _build(model: ForwardModel, library: Library, twin_difference: float, most: int) -> dict[str, Array]:
    air_masses = grid.air_mass_members(library, _without_twins(library, twin_difference, most), most)
    atmosphere = np.concatenate(air_masses)
    first = np.cumsum([0, *map(len, air_masses)], dtype=np.int32)
    sample = grid.Sample.of(library)[atmosphere]
    conditions = (len(grid.ANGLES), len(grid.SURFACE_PRESSURES), grid.SURFACES)
    patterns = np.zeros((*conditions, PARAMETERS, len(sample) + _PADDING), np.int16)
    simulated = patterns[..., : len(sample)]
    simulated[..., T_LS, :] = _integers(grid.lower_stratosphere(sample.temperature), library)
    simulated[..., T_1000, :] = _integers(at_pressures(sample.temperature, [1000.0])[:, 0], library)
    deviation = np.empty((len(air_masses), *conditions, PARAMETERS))
    for index, angle in enumerate(grid.ANGLES):
        for start in range(0, len(sample), _BLOCK):
            rows = slice(start, start + _BLOCK)
            view = grid.View(model, sample[rows], angle, np.array(PATTERN_CHANNELS))
            simulated[index, ..., :T_LS, rows] = np.moveaxis(_integers(view.brightness_temperature(), library), 0, -1)
        for air_mass in range(len(air_masses)):
            deviation[air_mass, index] = UNIT * simulated[index, ..., first[air_mass] : first[air_mass + 1]].std(
                axis=-1
            )
    return {
        "atmosphere": atmosphere,
        "first": first,
        "patterns": patterns,
        "deviation": np.maximum(deviation, _LEAST_DEVIATION),
    }


def _integers(temperature: Array, library: Library) -> Array:
    if not np.isfinite(temperature).all():
        raise InputError(f"{library.name}: an atmosphere lies outside the range of the forward model")
    return np.minimum(np.rint(temperature / UNIT), np.iinfo(np.int16).max).astype(np.int16)
