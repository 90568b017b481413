"""A forecast whose grid is mislabelled is refused."""

import pytest
import xarray

from threei import InputError, read
from threei.formats.fields.forecast import read_forecast
from threei.retrieval.background import with_forecast
from threei.retrieval.boxing.boxes import make_boxes
from threei.retrieval.config import edition_config


@pytest.fixture(scope="module")
def boxes(shared):
    return make_boxes(read(shared / "data/scenes/noaa14-nature.nc"), edition_config())


@pytest.mark.parametrize(
    ("field", "levels"), [("air_temperature", None), ("air_temperature", [1000]), ("sea_surface_temperature", None)]
)
def test_a_flipped_or_turned_forecast_is_refused_and_named(shared, boxes, field, levels):
    sound = xarray.load_dataset(shared / "data/scenes/noaa14-nature.analysis.nc")[[field]]
    sound = sound if levels is None else sound.sel(pressure=levels)
    settings = edition_config().forecast
    assert with_forecast(boxes, read_forecast(sound), settings).background is not None
    flipped = sound.assign_coords(latitude=sound.latitude.copy(data=-sound.latitude.values))
    with pytest.raises(InputError, match="looks flipped in latitude: its"):
        with_forecast(boxes, read_forecast(flipped), settings)
    turned = sound.roll(longitude=sound.sizes["longitude"] // 2)
    with pytest.raises(InputError, match="looks turned by 180° in longitude: its"):
        with_forecast(boxes, read_forecast(turned), settings)
