"""Files of successive orbits overlap, and the boxes that they share must count once."""

import numpy as np
from scipy.spatial import KDTree

from threei.core.arrays import Array
from threei.core.soundings import Soundings
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors

# Overlapping files may cut the same lines into boxes one line (6.4 s, 42 km) apart. Distinct boxes are two lines
# apart or more along the track, and 75 km or more across it.
SAME_BOX_SECONDS, SAME_BOX_KM = 8.0, 58.0


class CountedBoxes:
    """The boxes that a later product could repeat, as points in space and time, by platform."""

    def __init__(self) -> None:
        self._points: dict[str, Array] = {}

    def claim(self, soundings: Soundings, boxes: Array) -> Array:
        """Those of the mask `boxes` that were not counted before, and now are. Products come in order of time."""
        place = unit_vectors(soundings["latitude"][boxes], soundings["longitude"][boxes]) * EARTH_RADIUS
        points, platform = np.column_stack([place, soundings["time"][boxes]]), str(soundings.attributes.get("platform"))
        earlier = self._points.get(platform, points[:0])
        earlier = earlier[earlier[:, 3] >= np.nanmin(soundings["time"]) - SAME_BOX_SECONDS]
        new = np.ones(len(points), bool)
        if len(earlier) and len(points):
            # A second counts as a kilometre, which tells apart the two passes of an orbit over the same place.
            gap = np.abs(earlier[KDTree(earlier).query(points)[1]] - points)
            new = (gap[:, 3] > SAME_BOX_SECONDS) | (np.linalg.norm(gap[:, :3], axis=1) > SAME_BOX_KM)
        self._points[platform] = np.concatenate([earlier, points[new]])
        mask = boxes.copy()
        mask[boxes] = new
        return mask
