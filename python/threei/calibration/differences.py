"""A product's accepted boxes minus radiosondes, or minus an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from threei.calibration.collocation import Points, Window, collocate
from threei.calibration.references import GROUND_ALLOWANCE, HUMIDITY_LAYERS, Sondes
from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.levels import LAYER_BOUNDS
from threei.core.soundings import Soundings
from threei.retrieval.forecast import Forecast

LAYERS = len(LAYER_BOUNDS) - 1
# The columns of every array of quantities: virtual temperature in K, relative humidity in percent, water in kg m-2.
TEMPERATURE, HUMIDITY, WATER = slice(0, LAYERS), slice(LAYERS, LAYERS + HUMIDITY_LAYERS), LAYERS + HUMIDITY_LAYERS
QUANTITIES = WATER + 1
SAME_COLUMN = 35.0  # hPa between two surface pressures, beyond which their total water is not comparable
DRY_ABOVE = 300.0  # hPa: where an analysis may leave off its humidity

_BY_LEVEL = ("air_temperature", "specific_humidity")
_BY_LAYER = ("layer_temperature", "layer_virtual_temperature")
_BY_BOX = (
    "cloudy",
    "surface_pressure",
    "surface_air_temperature",
    "surface_specific_humidity",
    "total_precipitable_water",
)


@dataclass(frozen=True)
class Differences:
    """One row for each comparison, at its box."""

    time: Array
    latitude: Array
    longitude: Array
    cloudy: Array
    values: Array  # (n, QUANTITIES): product minus reference; NaN where either has none

    @property
    def compared(self) -> Array:
        """Whether the row holds any difference."""
        return np.isfinite(self.values).sum(axis=1) > 0

    def select(self, which: Array) -> "Differences":
        return Differences(*(values[which] for values in vars(self).values()))


class Product:
    """A product with its boxes in one flat list. `source` names it in errors."""

    def __init__(self, soundings: Soundings, source: str) -> None:
        self.soundings, self.source = soundings, source
        self.places = Points(self["time"], self["latitude"], self["longitude"])
        self.accepted = (self["quality"] == 0) & np.isfinite(self["time"] + self["latitude"] + self["longitude"])

    def require(self, needed: Iterable[str] = (*_BY_LEVEL, *_BY_LAYER, *_BY_BOX, "pressure"), hint: str = "") -> None:
        if missing := [name for name in needed if name not in self.soundings]:
            raise InputError(f"{self.source}: the product lacks {', '.join(missing)}{hint}")
        trailing = dict.fromkeys(_BY_LEVEL, ("level",)) | dict.fromkeys(_BY_LAYER, ("layer",))
        for name in needed:
            expected = ("level",) if name == "pressure" else ("row", "column", *trailing.get(name, ()))
            variable = self.soundings.variables[name]
            if variable.dimensions != expected or (name in _BY_LAYER and variable.values.shape[-1] != LAYERS):
                raise InputError(f"{self.source}: the product's {name} is not on the whole of ({', '.join(expected)})")

    def __getitem__(self, name: str) -> Array:
        values = self.soundings[name]
        return values.reshape(-1, *values.shape[2:])

    @property
    def levels(self) -> Array:
        return self.soundings["pressure"].astype(float)

    def virtual_or_dry(self, box: Array, virtual: Array, dry: Array) -> Array:
        """A reference's virtual layer temperatures. Where it lacks humidity it borrows ours, to be compared dry."""
        correction = self["layer_virtual_temperature"][box] - self["layer_temperature"][box]
        return np.where(np.isnan(virtual), dry + correction, virtual)

    def minus(self, box: Array, reference: Array) -> Differences:
        """The quantities of these boxes less `reference`, (box, QUANTITIES)."""
        surface = self["surface_pressure"][box]
        aloft, at_ground = (
            thermodynamics.relative_humidity(self[air][box], thermodynamics.mixing_ratio(self[water][box]), pressure)
            for air, water, pressure in (
                ("air_temperature", "specific_humidity", self.levels),
                ("surface_air_temperature", "surface_specific_humidity", surface),
            )
        )
        relative = np.where(self.levels >= surface[:, None], at_ground[:, None], aloft)
        virtual = self["layer_virtual_temperature"][box]
        humidity = np.where(np.isfinite(virtual[:, :HUMIDITY_LAYERS]), _humidity_layers(relative, self.levels), np.nan)
        own = np.column_stack([virtual, humidity, self["total_precipitable_water"][box]])
        place = (values[box] for values in vars(self.places).values())
        return Differences(*place, self["cloudy"][box] != 0, own - reference)  # type: ignore[call-arg]


def _humidity_layers(relative: Array, levels: Array) -> Array:
    low = levels > 250
    return 100 * thermodynamics.layer_means(relative[:, low], LAYER_BOUNDS[: HUMIDITY_LAYERS + 1], levels[low])


def against_sondes(product: Product, sondes: Sondes, window: Window) -> tuple[Differences, Array, Array]:
    """Each sonde against the nearest accepted box of its overpass; then the sondes' indices, and their delays in s."""
    product.require()
    pairs = collocate(Points(sondes.time, sondes.latitude, sondes.longitude), product.places, window)
    pairs = pairs.select(product.accepted[pairs.point])
    pairs = pairs.select(pairs.rank == 0)
    sondes = sondes.select(pairs.reference)
    comparable = np.abs(sondes.surface_pressure - product["surface_pressure"][pairs.point]) <= SAME_COLUMN
    water = np.where(comparable, sondes.total_precipitable_water, np.nan)
    virtual = product.virtual_or_dry(pairs.point, sondes.layer_virtual_temperature, sondes.layer_temperature)
    reference = np.column_stack([virtual, 100 * sondes.layer_relative_humidity, water])
    return product.minus(pairs.point, reference), pairs.reference, pairs.seconds


def against_analysis(product: Product, analysis: Forecast, hours: float) -> Differences:
    """Every accepted box that the analysis reaches."""
    product.require()
    box, levels = np.flatnonzero(product.accepted), product.levels
    if not len(box):
        return product.minus(box, np.empty((0, QUANTITIES)))
    time, latitude, longitude = (values[box] for values in vars(product.places).values())
    temperature, water = analysis.profiles(time, latitude, longitude, hours, levels)
    surface = product["surface_pressure"][box]
    moist = np.where(np.isnan(water) & (levels < DRY_ABOVE), 1e-9, water)
    virtual = thermodynamics.layer_means(thermodynamics.virtual_temperature(temperature, moist), levels=levels)
    virtual = product.virtual_or_dry(box, virtual, thermodynamics.layer_means(temperature, levels=levels))
    humidity = _humidity_layers(thermodynamics.relative_humidity(temperature, water, levels), levels)
    buried = LAYER_BOUNDS[:-1] > surface[:, None] + GROUND_ALLOWANCE
    virtual[buried], humidity[buried[:, :HUMIDITY_LAYERS]] = np.nan, np.nan
    # Analyses end at 1000 hPa: the air below keeps that level's mixing ratio.
    moist = np.where(np.isnan(moist) & (levels > 1000), thermodynamics.at_pressures(moist, [1000.0], levels), moist)
    reference = np.column_stack([virtual, humidity, thermodynamics.precipitable_water(moist, surface, levels)])
    found = product.minus(box, reference)
    return found.select(found.compared)
