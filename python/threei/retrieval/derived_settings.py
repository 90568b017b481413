"""The [derived] table: the scales of the thermal wind and vorticity."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class DerivedSettings:
    """The papers give none of these figures."""

    gradient_radius: float = field(default=400.0, metadata={"range": (250, 550)})  # km, of the fitted surface
    # Degrees. Nearer the equator the wind is not geostrophic, and both quantities are missing.
    min_latitude: float = field(default=15.0, metadata={"range": (1, 90)})
    # m/s, times the root of the layer's depth in ln p: about the wind's own size. With a larger error in either
    # component, wind and vorticity are missing.
    largest_wind_error: float = field(default=15.0, metadata={"range": (0, 1000)})
