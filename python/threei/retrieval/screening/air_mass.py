"""The air mass of each box, from the channels that clouds hardly touch (Chedin 1988, 2.1)."""

import numpy as np

from threei.core.arrays import Array
from threei.library import tables_grid as grid
from threei.library.atmospheres import MIDLATITUDE
from threei.library.tables_clusters import CLUSTERS, DESCRIPTORS, GROUP_ANGLES, GROUP_PRESSURES, nearest_cluster
from threei.library.tables_screening import ScreeningTables


def classify(
    tables: ScreeningTables,
    observed: Array,
    angle: Array,
    pressure: Array,
    over_sea: Array,
    latitude: Array,
    co2: Array,
) -> Array:
    """(n,) int8, from observations (n, table channel). A box of which nothing is known is midlatitude."""
    statistics = tables.channels
    surface = np.where(over_sea, grid.OVER_SEA, grid.OVER_LAND)
    place = statistics.locate(np.full(len(observed), MIDLATITUDE), angle, pressure, surface, co2)
    angle_group = np.abs(angle[:, None] - grid.ANGLES[list(GROUP_ANGLES)]).argmin(axis=1)
    elevation_group = np.abs(pressure[:, None] - grid.SURFACE_PRESSURES[list(GROUP_PRESSURES)]).argmin(axis=1)

    # Carry the observation from its own conditions to those in which its group was clustered.
    descriptors = list(DESCRIPTORS)
    own_mean = statistics.by_subset(statistics.mean)[:, descriptors][place.subset] + place.shift[:, descriptors]
    group_means = statistics.mean[MIDLATITUDE, :, :, grid.OVER_LAND][np.ix_(GROUP_ANGLES, GROUP_PRESSURES, descriptors)]
    points = observed[:, descriptors] - own_mean + group_means[angle_group, elevation_group]

    # Without MSU 2 no descriptor sees the troposphere, and the latitude stands in for it.
    stand_in = np.where(np.isfinite(points[:, DESCRIPTORS.index(grid.MSU2)]), np.nan, np.abs(latitude))
    group = angle_group * len(GROUP_PRESSURES) + elevation_group
    cluster = nearest_cluster(tables.clusters, group, np.column_stack([points, stand_in]))
    return np.where(cluster < 0, MIDLATITUDE, cluster // CLUSTERS).astype(np.int8)
