import tracemalloc

import numpy as np
import pytest
import xarray

from support.flux_products import DAY, NOON, at_boxes, product, saved, stored, without
from threei.api.grid import make_grid
from threei.core.errors import InputError
from threei.core.soundings import Soundings
from threei.core.thermodynamics import layer_means
from threei.longwave.methods import add_fluxes

BULKY = ("layer_precipitable_water", "total_precipitable_water", "microwave_emissivity", "cloud_top_pressure")


def gridded(folder, *products, period="daily", **options):
    paths = [saved(item, folder / f"{number}.nc") for number, item in enumerate(products)]
    return make_grid(paths, period, folder / "grid.nc", **options), folder / "grid.nc"


def test_cells_hold_their_boxes_values(tmp_path):
    soundings = add_fluxes(product(quality=np.arange(40) % 10 == 0), "ntbflux")
    tally, path = gridded(tmp_path, soundings, flux_profiles=True)
    accepted = soundings["quality"] == 0
    with xarray.open_dataset(path) as grid:
        assert grid.box_count.sum() == tally.boxes == accepted.sum() == 36
        assert grid.box_count.sel(overpass=0).sum() == 0  # it is past noon in all of them
        assert grid.time.values == np.datetime64("1988-01-15T12")
        evening = grid.isel(overpass=1, time=0)
        for name in ("skin_temperature", "layer_precipitable_water", "olr_clear_sky", "cooling_rate_clear_sky"):
            means, counts = (at_boxes(evening[name + suffix].values, soundings) for suffix in ("", "_count"))
            np.testing.assert_allclose(means[accepted], soundings[name][accepted], rtol=1e-6)
            np.testing.assert_array_equal(counts, np.isfinite(means))
            assert np.isnan(means[~accepted]).all()
        layers = at_boxes(evening.layer_temperature.values, soundings)[accepted]
    temperature = soundings["air_temperature"][accepted]
    np.testing.assert_allclose(layers[:, 3:], layer_means(temperature, [500, 300, 100, 70, 50, 30, 10]), rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(layers[:, 0]), soundings["surface_pressure"][accepted] <= 850)


def test_statistics_run_over_passes_and_the_lowest_layer_starts_at_the_ground(tmp_path):
    skins = np.random.default_rng(0).normal(280, 3, (2, 40))
    passes = [
        product(time=NOON + day * DAY, latitude=10.2, longitude=20.7, skin_temperature=skin, surface_pressure=940)
        for day, skin in enumerate(skins)
    ]
    for soundings in passes:  # linear in ln p, so a layer's mean is the value at its middle
        soundings["air_temperature"][:] = 30 * np.log(soundings["pressure"]) + 80
        soundings["surface_air_temperature"][:] = 30 * np.log(940) + 80
    _, path = gridded(tmp_path, *passes, period="monthly")
    names = ("skin_temperature", "skin_temperature_std", "skin_temperature_count", "layer_temperature")
    mean, deviation, count, layers = (values[1, 0, ..., 100, 200] for values in stored(path, *names))
    np.testing.assert_allclose([mean, deviation, count], [skins.mean(), skins.std(ddof=1), 80], rtol=1e-6)
    np.testing.assert_allclose(layers[0], 15 * np.log(940 * 850) + 80, rtol=1e-6)


def test_a_product_given_twice_or_in_another_order_changes_nothing(tmp_path):
    one, other = (saved(without(product(time=NOON + lag), *BULKY), tmp_path / f"{lag}.nc") for lag in (0, 6000))
    make_grid([one, other], "pentad", tmp_path / "once.nc")
    assert make_grid([other, one, one], "pentad", tmp_path / "twice.nc").repeated_boxes == 40
    assert (tmp_path / "once.nc").read_bytes() == (tmp_path / "twice.nc").read_bytes()


def track(rows, lag=0.0, **changes):
    """Rows of a northward pass, whose lines are 6.4 s and 0.38 degree apart."""
    row, column = np.meshgrid(rows, np.arange(20), indexing="ij")
    place = {"time": NOON + 19.2 * row + lag, "latitude": 1.14 * row + lag * 0.38 / 6.4, "longitude": 0.8 * column}
    return without(product(len(rows), **place | changes), *BULKY)


def test_overlapping_orbits_count_a_box_once(tmp_path):
    first = track(range(4), quality=np.arange(80) == 79)
    later = track(range(2, 6), lag=6.4)  # its lines are grouped differently, and it accepts the first one's reject
    next_orbit, other_satellite = track([0], time=NOON + 6100), track([0], platform="NOAA-9")
    tally, path = gridded(tmp_path, later, first, next_orbit, other_satellite)
    assert tally.repeated_boxes == 39
    assert stored(path, "box_count").sum() == tally.boxes == 6 * 20 + 20 + 20


def test_a_pass_across_midnight_is_split_and_memory_does_not_grow(tmp_path):
    def peak(*products):
        tracemalloc.start()
        try:
            return gridded(tmp_path, *products)[1], tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def at_midnight(day):
        return without(product(time=NOON + (day + 0.5) * DAY + np.repeat([-1, 0], [15, 25])), *BULKY)

    _, few = peak(without(product(), *BULKY))
    path, many = peak(at_midnight(2), at_midnight(0), at_midnight(1))
    assert list(stored(path, "box_count").sum((0, 2, 3))) == [15, 40, 40, 25]
    assert list(stored(path, "time_bounds")[:, 0] - NOON // DAY) == [0, 1, 2, 3]
    assert many < 1.05 * few


def test_nothing_accepted_gives_an_empty_grid(tmp_path, caplog):
    _, path = gridded(tmp_path, without(product(quality=1), *BULKY))
    assert stored(path, "box_count").shape == (2, 1, 180, 360) and not stored(path, "box_count").any()
    assert "empty" in caplog.text


def test_unusable_products_are_refused_and_nothing_is_written(tmp_path):
    neural = add_fluxes(product(), "ntbflux")
    physical = Soundings(neural.variables, neural.attributes | {"flux_method": "3iflux"})
    with pytest.raises(InputError, match="fluxes are from"):
        gridded(tmp_path, neural, physical)
    with pytest.raises(InputError, match=r"1\.nc: .* lacks: air_temperature"):
        gridded(tmp_path, product(), without(product(), "air_temperature"))
    with pytest.raises(InputError, match=r"1\.nc: product format version 9"):
        gridded(tmp_path, product(), Soundings(product().variables, {"format_version": 9}))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.nc", "1.nc"]
