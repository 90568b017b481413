"""Map projections on a sphere, and the land, coasts and graticule under them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patheffects import withStroke

from threei.core.arrays import Array
from threei.core.topography import coastlines, surface_at
from threei.instruments.geometry import EARTH_RADIUS, latitude_longitude, unit_vectors, wrap_longitude

Extent = tuple[float, float, float, float]  # left, right, bottom, top

_LAND_AND_SEA = LinearSegmentedColormap.from_list("surface", ["#e6e1d6", "#f7fafc"])
_RASTER = 900  # pixels across a map, for what is drawn as an image
_REGIONAL_RADIUS = 55.0  # degree; data that reach further from their centre get the world map
_POLAR_LATITUDE = 60.0
_CAP_LATITUDE = 55.0


@dataclass(frozen=True)
class World:
    """Longitude against latitude."""

    extent: Extent = (-180, 180, -90, 90)
    kilometres = 111.2  # in a unit of the map

    def project(self, vectors: Array) -> Array:
        """(..., 3) to (..., 2)."""
        return np.stack(latitude_longitude(vectors)[::-1], axis=-1)

    def place(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Latitude and longitude."""
        return y, x

    def polygons(self, corners: Array) -> tuple[Array, Array]:
        """(n, 4, 3) to (m, 4, 2), and which of the n each is. One on the date line appears at both edges."""
        points = self.project(corners)
        points[..., 0] = points[:, :1, 0] + wrap_longitude(points[..., 0] - points[:, :1, 0])
        drawn = np.flatnonzero(np.ptp(points[..., 0], axis=1) < 120)  # one around a pole has no shape here
        split = drawn[np.abs(points[drawn, :, 0]).max(axis=1) > 180]
        again = points[split] - np.sign(points[split, :1, :1]) * [360, 0]
        both = np.concatenate([drawn, split])
        order = np.argsort(both, kind="stable")
        return np.concatenate([points[drawn], again])[order], both[order]


@dataclass(frozen=True)
class Stereographic:
    """Centred on a place, with its meridian upright. Units are Earth radii there."""

    latitude: float
    longitude: float
    extent: Extent = (-1, 1, -1, 1)
    kilometres = EARTH_RADIUS

    @property
    def _axes(self) -> Array:
        up, east = unit_vectors(self.latitude, self.longitude), unit_vectors(0, self.longitude + 90)
        return np.array([east, np.cross(up, east), up])

    def project(self, vectors: Array) -> Array:
        """NaN near the antipode."""
        local = vectors @ self._axes.T
        return 2 * local[..., :2] / np.where(local[..., 2:] > -0.8, 1 + local[..., 2:], np.nan)

    def place(self, x: Array, y: Array) -> tuple[Array, Array]:
        return latitude_longitude(np.stack([x, y, 1 - (x**2 + y**2) / 4], axis=-1) @ self._axes)

    def polygons(self, corners: Array) -> tuple[Array, Array]:
        points = self.project(corners)
        drawn = np.flatnonzero(np.isfinite(points).all(axis=(1, 2)))
        return points[drawn], drawn


Projection = World | Stereographic


def polar_cap(north: bool, edge: float = _CAP_LATITUDE) -> Stereographic:
    reach = 2 * np.tan(np.radians(90 - edge) / 2)
    return Stereographic(90 if north else -90, 0, (-reach, reach, -reach, reach))


def choose_projection(places: Array, name: str = "auto") -> Projection:
    """For unit vectors (n, 3): the world, or a map around them, which is polar at high latitudes."""
    if name in ("north", "south"):
        return polar_cap(name == "north", 35.0)
    latitude, longitude = map(float, latitude_longitude(places.mean(axis=0)))
    if name == "world" or (places @ unit_vectors(latitude, longitude)).min() < np.cos(np.radians(_REGIONAL_RADIUS)):
        return World()
    projection = Stereographic(np.copysign(90, latitude) if abs(latitude) > _POLAR_LATITUDE else latitude, longitude)
    points = projection.project(places)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half = 0.55 * np.ptp(points, axis=0) + 0.03
    half = np.maximum(half, half[::-1] * [1.2, 0.6])  # not a mere strip
    return replace(
        projection, extent=(centre[0] - half[0], centre[0] + half[0], centre[1] - half[1], centre[1] + half[1])
    )


def pixel_places(projection: Projection) -> tuple[Array, Array]:
    """Latitude and longitude of the pixels of an image that fills the map, from the bottom row up."""
    left, right, bottom, top = projection.extent
    across = 1440 if isinstance(projection, World) else _RASTER  # four to a degree, so that grid cells are even
    counts = across, round(across * (top - bottom) / (right - left))
    x, y = ((np.arange(count) + 0.5) / count for count in counts)
    return projection.place(*np.meshgrid(left + x * (right - left), bottom + y * (top - bottom)))


def draw_base(axes: Any, projection: Projection) -> None:
    """Land and sea under the data; coasts and graticule over them."""
    latitude, longitude = (values[::2, ::2] for values in pixel_places(projection))
    water = surface_at(latitude, longitude)[1]
    axes.imshow(water, _LAND_AND_SEA, vmin=0, vmax=1, extent=projection.extent, origin="lower", zorder=0)
    close_up = (projection.extent[1] - projection.extent[0]) * projection.kilometres < 7000
    smallest = 0.3 if close_up else 2.5  # degree; smaller islands and lakes would be mere specks
    lines = [line for line in coastlines() if np.ptp(line, axis=0).max() > smallest or (line[0] != line[-1]).any()]
    points = np.concatenate(lines)
    if isinstance(projection, Stereographic):
        points = projection.project(unit_vectors(points[:, 1], points[:, 0]))
    shores = np.split(points, np.cumsum([len(line) for line in lines])[:-1])
    axes.add_collection(LineCollection(shores, colors="#222222", linewidths=0.7 if close_up else 0.35, zorder=3))
    if isinstance(projection, World):
        axes.set_xticks(range(-180, 181, 60), [longitude_label(value) for value in range(-180, 181, 60)])
        axes.set_yticks(range(-60, 61, 30), [latitude_label(value) for value in range(-60, 61, 30)])
        axes.grid(color="#555555", alpha=0.35, linewidth=0.4)
    else:
        axes.set(xticks=[], yticks=[])
        _draw_graticule(axes, projection, latitude, close_up)
    axes.set(xlim=projection.extent[:2], ylim=projection.extent[2:], aspect="equal")


def latitude_label(degrees: float, decimals: int = 0) -> str:
    return f"{abs(degrees):.{decimals}f}°{'N' if degrees > 0 else 'S' if degrees < 0 else ''}"


def longitude_label(degrees: float, decimals: int = 0) -> str:
    return f"{abs(degrees):.{decimals}f}°{'' if degrees % 180 == 0 else 'E' if degrees > 0 else 'W'}"


def _draw_graticule(axes: Any, projection: Stereographic, latitude: Array, close_up: bool) -> None:
    """Each line is labelled where it leaves the map: parallels on the right if they can, meridians at the foot."""
    step = 5 if np.ptp(latitude) < 25 else 10 if np.ptp(latitude) < 70 else 20
    meridian_step = step if np.abs(latitude).max() < 70 else 15 if close_up and np.abs(latitude).max() < 85 else 30
    around, along = np.linspace(-180, 180, 1441), np.linspace(-90, 90, 1441)
    left, right, bottom, top = projection.extent
    lines = [
        (latitude_label(it), unit_vectors(it, around), [1, -0.01]) for it in range(-85 if step == 5 else -80, 86, step)
    ]
    lines += [(longitude_label(it), unit_vectors(along, it), [0.01, -1]) for it in range(-180, 180, meridian_step)]
    inset = 0.035 * (right - left)
    for label, vectors, towards in lines:
        x, y = (points := projection.project(vectors)).T
        axes.plot(x, y, color="#555555", alpha=0.35, linewidth=0.4, zorder=3)
        inside = (x > left + inset) & (x < right - inset) & (y > bottom + inset / 2) & (y < top - inset / 2)
        if close_up and inside.sum() > 10:
            is_meridian = towards[1] == -1
            merit = (
                -np.abs(along[inside]) if is_meridian and abs(projection.latitude) == 90 else points[inside] @ towards
            )
            axes.text(
                *points[inside][merit.argmax()],
                label,
                size=7,
                color="#444444",
                ha="center",
                va="center",
                zorder=6,
                path_effects=[withStroke(linewidth=2, foreground="white", alpha=0.8)],
            )
