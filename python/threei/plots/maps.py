"""Maps of a product: each box as the quadrangle that reaches halfway to its neighbours."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.instruments.geometry import unit_vectors
from threei.longwave.boxes import require
from threei.plots.projections import Projection, World, choose_projection, draw_base, polar_cap
from threei.plots.selection import Request, choose, not_offered, title_of
from threei.plots.style import NO_VALUE, REJECTED, Scale, coloured, long_name, new_figure, pass_subtitle, unit_label
from threei.products.columns import Quantity, places_of, quantities
from threei.products.footprints import box_corners
from threei.products.sampling import sample
from threei.products.thinning import merit, thin

_ARROWS_ACROSS = {True: 48, False: 32}  # on the world map, and on others
_WINDS = ("thermal_wind_eastward", "thermal_wind_northward")
_ALWAYS_SHOWN = (
    "quality",
    "satellite_zenith_angle",
    "solar_zenith_angle",
    "surface_altitude",
    "water_fraction",
    "olr",
    "usable_down_to",
)
_SLANTS, _FEWEST_VIEWS = (0, 0.05, 0.3, np.inf), 5  # secant less 1: nadir, between, and the limb; boxes in each
_CLOUDS = ("cloudy", "cloud_top", "cloud_type", "effective_cloud_amount")


def shown_boxes(soundings: Soundings, request: Request) -> Array:
    """(box,) bool."""
    quality, name = soundings["quality"].ravel(), request.variable
    overcast = (quality == Quality.CLOUDY_WITHOUT_MICROWAVE) & name.startswith(_CLOUDS)
    observed = name.startswith(("observed", "mean")) and "-" in (request.channel or "")  # rain shows in rejected boxes
    return (quality == 0) | overcast | request.rejected | observed | (name in _ALWAYS_SHOWN)


def _values(soundings: Soundings, quantity: Quantity) -> Array:
    first, less, second = quantity.channel.partition("-")
    if less:
        return _values(soundings, replace(quantity, channel=first)) - _values(
            soundings, replace(quantity, channel=second)
        )
    if (found := sample(soundings, quantity)) is None:
        raise not_offered(quantity, quantities(soundings, quantity.name))
    return found


def _at_nadir(soundings: Soundings, values: Array) -> Array:
    """Less a quadratic in the secant, fitted to each kind of surface. NaN for one that is not seen across the scan."""
    require(soundings, ("satellite_zenith_angle", "surface_type"), "--nadir", "the product")
    slant, surface = 1 / np.cos(np.radians(soundings["satellite_zenith_angle"].ravel())) - 1, soundings["surface_type"]
    levelled = np.full(len(values), np.nan)
    for kind in np.unique(surface):
        boxes = (surface.ravel() == kind) & np.isfinite(values + slant)
        if np.histogram(slant[boxes], _SLANTS)[0].min() >= _FEWEST_VIEWS:
            curve = np.polyfit(slant[boxes], values[boxes], 2)
            levelled[boxes] = values[boxes] - np.polyval(curve, slant[boxes]) + curve[-1]
    return levelled


def product_map(soundings: Soundings, request: Request, analysis: Soundings | None = None) -> Figure:
    """Less the `analysis` at the same boxes, if one is given. Else a thickness comes with its thermal wind."""
    name, places = request.variable, places_of(soundings)
    offered, attributes = quantities(soundings, name), soundings.variables[name].attributes
    quantity = choose(request, offered)
    found = _values(soundings, quantity) - (0 if analysis is None else _values(analysis, quantity))
    found = _at_nadir(soundings, found) if request.nadir else found
    shown = shown_boxes(soundings, request)
    values = np.where(shown & places.located, found, np.nan)
    if not np.isfinite(values).any():
        raise InputError(f"no {'' if shown.all() else 'accepted '}box has a value of {quantity}")
    subtitle = pass_subtitle(soundings.attributes, places.time[places.located])
    if analysis is not None:
        subtitle += (
            f"; mean {np.nanmean(values):+.3g}, rms {np.sqrt(np.nanmean(values**2)):.3g} {unit_label(attributes)}"
        )
    difference = analysis is not None or "-" in quantity.channel
    values, scale = coloured("difference" if difference else name, values, attributes, request.limits)
    centres = unit_vectors(places.latitude, places.longitude)
    projection = choose_projection(centres[places.located], request.projection)
    winds = None if difference else _thermal_wind(soundings, quantity)
    meaning = long_name(name, attributes) if winds is None else "Thickness and thermal wind"
    title = title_of(
        meaning, Quantity(name, (1000.0, 500.0)) if winds is not None and not quantity.pressure else quantity
    )
    title += ": retrieval less analysis" * (analysis is not None) + ", as at nadir" * request.nadir
    figure, panels = _layout(projection, request, title, subtitle)

    corners = box_corners(soundings["latitude"], soundings["longitude"]).reshape(-1, 4, 3)
    blanks = {"rejected": (REJECTED, ~shown), "no value": (NO_VALUE, shown & np.isnan(values))}
    for axes, panel in panels:
        draw_base(axes, panel)
        for colour, boxes in blanks.values():
            _fill(axes, panel.polygons(corners[boxes & places.located])[0], colour)
        _draw_values(axes, panel, corners, values, scale)
        if winds is not None:
            _draw_arrows(axes, panel, soundings, winds, share=1 if axes is panels[0][0] else 0.5)
    scale.draw_key(figure, [axes for axes, _ in panels], shrink=0.85, pad=0.02, aspect=28)
    keys = [Patch(color=it, label=label) for label, (it, boxes) in blanks.items() if (boxes & places.located).any()]
    if keys:
        panels[0][0].legend(handles=keys, loc="lower left", fontsize=8, framealpha=0.9).set_zorder(7)
    return figure


def _layout(
    projection: Projection, request: Request, title: str, subtitle: str
) -> tuple[Figure, list[tuple[Any, Projection]]]:
    """The world map has the two polar caps beside it, since it tears apart what passes over them."""
    if isinstance(projection, World) and request.projection == "auto":
        figure = new_figure(13.0, 5.4, title, subtitle)
        mosaic = figure.subplot_mosaic([["world", "north"], ["world", "south"]], width_ratios=[4.1, 1])
        caps = [(mosaic[pole], polar_cap(pole == "north")) for pole in ("north", "south")]
        return figure, [(mosaic["world"], projection), *caps]
    left, right, bottom, top = projection.extent
    shape = (right - left) / (top - bottom)
    height = min(7.0, 9.0 / shape)
    figure = new_figure(max(height * shape + 1.3, 6.5), height + 0.8, title, subtitle)
    return figure, [(figure.subplots(), projection)]


def _fill(axes: Any, polygons: Array, colours: Any) -> None:
    # An edge of a pixel or so in the face's colour closes the seams that antialiasing leaves.
    axes.add_collection(
        PolyCollection(list(polygons), facecolors=colours, edgecolors=colours, linewidths=0.6, zorder=1)
    )


def _draw_values(axes: Any, projection: Projection, corners: Array, values: Array, scale: Scale) -> None:
    present = np.isfinite(values)
    polygons, which = projection.polygons(corners[present])
    _fill(axes, polygons, scale.colours(scale.norm(values[present]))[which])


def _thermal_wind(soundings: Soundings, quantity: Quantity) -> Array | None:
    """(box, 2) m/s, east and north, of the layer of a thickness."""
    if quantity.name not in ("layer_thickness", "thickness_1000_500"):
        return None
    parts = [sample(soundings, Quantity(name, quantity.pressure or (1000.0, 500.0))) for name in _WINDS]
    if parts[0] is None or parts[1] is None:
        return None
    winds = np.where(soundings["quality"].reshape(-1, 1) == 0, np.column_stack([parts[0], parts[1]]), np.nan)
    return winds if np.isfinite(winds).all(axis=1).any() else None


def _draw_arrows(axes: Any, projection: Projection, soundings: Soundings, winds: Array, share: float) -> None:
    """`share` thins the arrows of a small panel; only a full one has the key."""
    places, speed = places_of(soundings), np.hypot(*winds.T)
    across = share * _ARROWS_ACROSS[isinstance(projection, World)]
    spacing = (projection.extent[1] - projection.extent[0]) / across  # in the map's units
    boxes = np.flatnonzero(np.isfinite(speed) & places.located)
    boxes = boxes[thin(places.take(boxes), merit(soundings)[boxes], 0.8 * spacing * projection.kilometres)]
    if isinstance(projection, World):
        boxes = boxes[np.abs(places.latitude[boxes]) < 75]
    up, east = (
        unit_vectors(places.latitude[boxes], places.longitude[boxes]),
        unit_vectors(0, places.longitude[boxes] + 90),
    )
    start = projection.project(up)
    arrows = winds[boxes]
    if not isinstance(projection, World):  # where north is up, an arrow keeps its compass direction
        arrows = projection.project(up + 1e-7 * (arrows[:, :1] * east + arrows[:, 1:] * np.cross(up, east))) - start
        arrows *= (speed[boxes] / np.maximum(np.hypot(*arrows.T), 1e-30))[:, None]
    typical = min((1, 2, 5, 10, 20, 50), key=lambda key: abs(np.log(key / max(np.nanpercentile(speed, 85), 0.1))))
    field = axes.quiver(
        *start.T,
        *arrows.T,
        angles="uv",
        pivot="middle",
        scale=typical * across / 1.1,
        scale_units="width",
        units="inches",
        width=0.014,
        headwidth=4,
        color="#111111",
        zorder=4,
    )
    if share == 1:
        axes.quiverkey(field, 0.1, 1.02, typical, f"{typical} m/s", labelpos="W", fontproperties={"size": 8})
