"""The feature space: the library's pattern in every condition of observation (Chedin 1988, 1.1)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.cache import cached_arrays
from threei.core.errors import InputError
from threei.core.kernels import fortran, in_threads
from threei.core.levels import PRESSURE
from threei.core.thermodynamics import at_pressures
from threei.forward.model import ForwardModel
from threei.library import tables_grid as grid
from threei.library.atmospheres import AIR_MASSES, Library
from threei.library.tables_screening import tables_key

# A pattern holds these channels, then T(LS) and T(1000 hPa).
PATTERN_CHANNELS = (*grid.hirs(1, 2, 3, 4, 5, 6, 14, 15), grid.MSU2, grid.MSU3, grid.MSU4)
H1, H2, H3, H4, H5, H6, H14, H15, M2, M3, M4, T_LS, T_1000 = range(13)
PARAMETERS = T_1000 + 1
UNIT = 0.01  # K, of the table's integers
LANES = 32  # rows that the kernel takes or skips together
_BLOCK = 128  # atmospheres simulated at once
_LEAST_DEVIATION = 0.5  # K


@dataclass(frozen=True)
class SearchTables:
    """Rows are the members of one air mass after another."""

    key: tuple[object, ...]  # all that the tables depend on
    atmosphere: Array  # (row,) its index in the library
    first: Array  # (air mass + 1,) the row at which each begins
    patterns: Array  # (angle, pressure, surface, parameter, row and padding) int16, in `UNIT`
    extent: Array  # (air mass, angle, pressure, surface, parameter, least or most, block of rows) in `UNIT`
    deviation: Array  # (air mass, angle, pressure, surface, parameter) K: S_k


def search_tables(model: ForwardModel, library: Library, twin_difference: float, most: int) -> SearchTables:
    """On at most `most` atmospheres of each air mass, no two closer than `twin_difference` K rms."""
    model = grid.with_hirs(model)
    key = (*tables_key(model, library), twin_difference, most)
    return SearchTables(key, **cached_arrays("search", key, lambda: _build(model, library, twin_difference, most)))


def thin(profiles: Array, apart: float) -> Array:
    """Which of the profiles (n, level) differ by `apart`, rms, from all those kept before them."""
    return fortran.threei_proximity.thin(to_fortran(profiles), apart) == 1 if len(profiles) else np.zeros(0, bool)


def alike_in_blocks(points: Array) -> Array:
    """An order of the points (n, coordinate) in which each block of `LANES` lies close together, as in a k-d tree."""
    if len(points) <= LANES:
        return np.arange(len(points))
    order = np.argsort(points[:, points.std(axis=0).argmax()], kind="stable")
    halves = np.split(order, [LANES * ((len(points) + LANES - 1) // LANES // 2)])
    return np.concatenate([half[alike_in_blocks(points[half])] for half in halves])


def block_extents(patterns: Array, first: Array) -> Array:
    """`SearchTables.extent`."""
    blocks = -(-np.diff(first).max() // (8 * LANES)) * 8  # whole vectors
    extent = np.zeros((len(first) - 1, *patterns.shape[:-1], 2, blocks), np.float32)
    for air_mass, (start, end) in enumerate(pairwise(first)):
        edges = np.arange(0, end - start, LANES)
        for side, extreme in enumerate((np.minimum, np.maximum)):
            extent[air_mass, ..., side, : len(edges)] = extreme.reduceat(patterns[..., start:end], edges, axis=-1)
    return extent


def _in_search_order(model: ForwardModel, whole: grid.Sample, members: Array) -> Array:
    searched = np.array(PATTERN_CHANNELS)[[H1, H2, H4, H14, M2, M3, M4]]
    seen = grid.Ground(model, whole[members], searched).view(35.0).brightness_temperature()
    points = seen[:, grid.SEA_LEVEL, grid.OVER_SEA]
    return members[alike_in_blocks(points / (points.std(axis=0) + _LEAST_DEVIATION))]


def _without_twins(library: Library, twin_difference: float, most: int) -> Array:
    sounded = (PRESSURE >= 10) & (PRESSURE <= 1013)
    kept = []
    for air_mass in range(len(AIR_MASSES)):
        own = grid.spread_evenly(np.flatnonzero(library.air_mass == air_mass), 4 * most)
        kept.append(own[thin(library.temperature[own][:, sounded], twin_difference)])
    return np.concatenate(kept)


def _build(model: ForwardModel, library: Library, twin_difference: float, most: int) -> dict[str, Array]:
    air_masses = grid.air_mass_members(library, _without_twins(library, twin_difference, most), most)
    whole = grid.Sample.of(library)
    atmosphere = np.concatenate([_in_search_order(model, whole, members) for members in air_masses])
    first = np.cumsum([0, *map(len, air_masses)], dtype=np.int32)
    sample = whole[atmosphere]
    conditions = (len(grid.ANGLES), len(grid.SURFACE_PRESSURES), grid.SURFACES)
    patterns = np.zeros((*conditions, PARAMETERS, len(sample) + LANES), np.int16)
    simulated = patterns[..., : len(sample)]
    simulated[..., T_LS, :] = _integers(grid.lower_stratosphere(sample.temperature), library)
    simulated[..., T_1000, :] = _integers(at_pressures(sample.temperature, [1000.0])[:, 0], library)

    def simulate(rows: slice) -> None:
        ground = grid.Ground(model, sample[rows], np.array(PATTERN_CHANNELS))
        for index, angle in enumerate(grid.ANGLES):
            seen = _integers(ground.view(angle).brightness_temperature(), library)
            simulated[index, ..., :T_LS, rows] = np.moveaxis(seen, 0, -1)

    in_threads(simulate, [slice(start, start + _BLOCK) for start in range(0, len(sample), _BLOCK)])

    def deviations(at_angle: Array) -> list[Array]:
        return [UNIT * at_angle[..., start:end].std(axis=-1) for start, end in pairwise(first)]

    deviation = np.stack(in_threads(deviations, list(simulated)), axis=1)
    return {
        "atmosphere": atmosphere,
        "first": first,
        "patterns": patterns,
        "extent": block_extents(patterns, first),
        "deviation": np.maximum(deviation, _LEAST_DEVIATION),
    }


def _integers(temperature: Array, library: Library) -> Array:
    if not np.isfinite(temperature).all():
        raise InputError(f"{library.name}: an atmosphere lies outside the range of the forward model")
    return np.minimum(np.rint(temperature / UNIT), np.iinfo(np.int16).max).astype(np.int16)
