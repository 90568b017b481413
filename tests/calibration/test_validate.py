import json
import runpy
from dataclasses import replace

import netCDF4
import numpy as np
import pytest

import threei
from support.forecast_files import write_netcdf
from support.matchup_pass import cloudy_pass
from support.sondes import STANDARD_LEVELS, Launch, csv_text, dew_point
from threei.api.fluxes import flux
from threei.api.grid import grid
from threei.api.validation import validate as validate_products
from threei.cli import main
from threei.core import thermodynamics
from threei.core.levels import LAYER_BOUNDS as BOUNDS
from threei.core.levels import PRESSURE
from threei.core.soundings import Variable
from threei.retrieval.derived import thicknesses, water_layers

WARMER = 1.5  # K: the product over the reference


def air(pressure):
    return 290 + 20 * np.log(np.maximum(pressure, 5) / 1000)


def water(pressure):
    return 0.005 * (pressure / 1000) ** 3


@pytest.fixture(scope="module")
def product():
    """A real product's layout, holding the known atmosphere plus WARMER, with 10 % more water; half of it cloudy."""
    soundings = threei.retrieve(cloudy_pass(), edition="1989")
    shape, levels = soundings["quality"].shape, soundings["pressure"].astype(float)
    temperature, moist = air(levels) + WARMER, 1.1 * water(levels)
    values = {
        "quality": 0,
        "cloudy": np.arange(20) >= 10,
        "surface_pressure": 1000.0,
        "air_temperature": temperature,
        "surface_air_temperature": 290 + WARMER,
        "specific_humidity": thermodynamics.specific_humidity(moist),
        "surface_specific_humidity": thermodynamics.specific_humidity(1.1 * 0.005),
        "layer_temperature": thermodynamics.layer_means(temperature, levels=levels),
        "layer_virtual_temperature": thermodynamics.layer_means(
            thermodynamics.virtual_temperature(air(levels), water(levels)) + WARMER, levels=levels
        ),
        "total_precipitable_water": thermodynamics.precipitable_water(moist, 1000.0, levels),
        "layer_precipitable_water": water_layers(1.1 * water(PRESSURE)[None], np.array([1000.0]))[0],
        "water_fraction": np.arange(shape[0])[:, None] % 2,
        "skin_temperature": 270.0 + np.arange(20),
    }
    variables = dict(soundings.variables)
    for name, new in values.items():
        variables[name] = replace(variables[name], values=np.full_like(soundings[name], new))
    variables["olr_clear_sky"] = Variable(
        ("row", "column"), 250.0 + np.arange(20) + np.zeros(shape), {"units": "W m-2"}
    )
    variables["olr"] = replace(variables["olr_clear_sky"], values=variables["olr_clear_sky"].values - 30)
    return replace(soundings, variables=variables)


@pytest.fixture
def validate(product, tmp_path, capsys):
    """The command's JSON, or its message."""

    def validate(*words, soundings=product, text=False):
        soundings.to_netcdf(tmp_path / "p.nc")
        status = main(["validate", str(tmp_path / "p.nc"), *map(str, words), *([] if text else ["--json"])])
        printed = capsys.readouterr()
        assert status in (0, 2)
        return printed.err if status else printed.out if text else json.loads(printed.out)

    return validate


def sonde_file(product, path):
    """One at each box of the third row: the first 12 K off in one layer, the next ending low, the third dry."""
    launches = []
    for column in range(20):
        levels = STANDARD_LEVELS[: 7 if column == 1 else None]
        temperature = air(levels) + 12 * (column == 0) * np.isin(levels, (70, 50))
        place = (float(product[name][2, column]) for name in ("time", "latitude", "longitude"))
        dew = dew_point(water(levels), levels) + (np.nan if column == 2 else 0)
        launches.append(Launch(levels, temperature, dew, *place, column))
    path.write_text(csv_text(launches))
    return path


def assert_known_differences(figures):
    np.testing.assert_allclose([layer["bias"] for layer in figures["virtual_temperature"]], WARMER, atol=0.02)
    assert figures["virtual_temperature_1000_100"]["rms"] == pytest.approx(WARMER, abs=0.02)
    assert figures["total_precipitable_water"]["bias"] == pytest.approx(0.1 * 0.005 * 1e5 / 4 / 9.81, abs=0.03)
    pressure = np.geomspace(700, 500)
    relative = [
        thermodynamics.relative_humidity(air(pressure) + t, q * water(pressure), pressure)
        for t, q in ((WARMER, 1.1), (0, 1))
    ]
    assert figures["relative_humidity"][2]["bias"] == pytest.approx(100 * np.mean(relative[0] - relative[1]), abs=0.1)


def test_against_sondes(product, validate, tmp_path):
    sondes = sonde_file(product, tmp_path / "s.csv")
    result = validate("--sondes", sondes, sondes)
    assert (result["matchups"], result["screened_out"]) == (19, 1)
    tropics = result["statistics"]["20S-20N"]
    assert_known_differences(tropics["all"])
    assert [layer["count"] for layer in tropics["clear"]["virtual_temperature"]] == [9] * 5 + [8] * 6
    assert tropics["cloudy"]["total_precipitable_water"]["count"] == 10
    assert result["statistics"]["20N-60N"]["all"]["total_precipitable_water"]["rms"] is None
    assert validate("--sondes", sondes, "--screen", "inf")["matchups"] == 20


def test_overlapping_products_count_a_sonde_once_and_rejected_boxes_never(product, validate, tmp_path):
    sondes = sonde_file(product, tmp_path / "s.csv")
    product.to_netcdf(tmp_path / "copy.nc")
    assert validate(tmp_path / "copy.nc", "--sondes", sondes)["matchups"] == 19
    rejected = replace(product.variables["quality"], values=product["quality"] + 16)
    soundings = replace(product, variables=product.variables | {"quality": rejected})
    assert "no radiosonde lies within 100 km and 3 h" in validate("--sondes", sondes, soundings=soundings)


def test_table_and_plot(product, validate, tmp_path):
    pytest.importorskip("matplotlib")
    sondes = sonde_file(product, tmp_path / "s.csv")
    lines = validate("--sondes", sondes, "--plot", tmp_path / "v.png", text=True).splitlines()
    assert "19 matchups, and 1 left out by the 10 K screen" in lines[0]
    assert next(line for line in lines if line.startswith("Tv 500-400")).split()[4:8] == ["+1.50", "0.00", "1.50", "19"]
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
    assert "name it .png" in validate("--sondes", sondes, "--plot", tmp_path / "v.doc")


def test_against_an_analysis(product, validate, tmp_path):
    levels = STANDARD_LEVELS[:, None, None]
    fields = {"air_temperature": ("K", air(levels))}
    dry = validate("--analysis", write_netcdf(tmp_path / "dry.nc", fields, levels=STANDARD_LEVELS))["statistics"]
    assert dry["all"]["all"]["virtual_temperature"][0]["bias"] == pytest.approx(WARMER, abs=0.02)
    assert dry["all"]["all"]["total_precipitable_water"]["count"] == 0
    fields["specific_humidity"] = ("kg kg-1", thermodynamics.specific_humidity(water(levels)))
    stale = write_netcdf(tmp_path / "stale.nc", fields, hours=(48,), levels=STANDARD_LEVELS)
    assert "has no whole layer within 3 h" in validate("--analysis", stale)
    result = validate("--analysis", stale, write_netcdf(tmp_path / "a.nc", fields, levels=STANDARD_LEVELS))
    assert result["matchups"] == product["quality"].size
    assert_known_differences(result["statistics"]["all"]["cloudy"])


def footprints(product):
    """Two in each box, on average 2 W m-2 below the product over sea and 5 over land; then a fill value."""
    time, latitude, longitude = (np.tile(product[name].ravel(), 2) for name in ("time", "latitude", "longitude"))
    mean = (product["olr_clear_sky"] - 5 + 3 * product["water_fraction"]).ravel()
    olr = np.append(mean - 4, mean + 4)
    return [
        np.append(values, last)
        for values, last in ((time, time[0]), (latitude, latitude[0]), (longitude, longitude[0]), (olr, 3.4e38))
    ]


@pytest.mark.parametrize("kind", ["table", "netcdf", "ceres"])
def test_against_measured_olr(product, validate, tmp_path, kind):
    time, latitude, longitude, olr = footprints(product)
    path = tmp_path / "erbe"
    if kind == "table":
        rows = zip(time.astype("M8[s]"), latitude, longitude, olr, strict=True)
        path.write_text(
            "Time;Lat;Lon;OLR (W/m2)\n" + "\n".join(";".join(map(str, row)) for row in rows).replace(".", ",")
        )
    else:
        columns = {
            "time": (time / 86400, "days since 1970-01-01"),
            "colatitude": (90 - latitude, "degree"),
            "lon": (longitude % 360, "degrees_east"),
            "rlut": (olr, "W m-2"),
        }
        if kind == "ceres":
            columns = {
                "Time_of_observation": (2451545 + (time - 946728000) / 86400, "day"),  # from noon of 2000-01-01
                "Colatitude_of_CERES_FOV_at_surface": (90 - latitude, "degrees"),
                "Longitude_of_CERES_FOV_at_surface": (longitude % 360, "degrees"),
                "CERES_LW_TOA_flux___upwards": (olr, "Watts per square meter"),
            }
        with netCDF4.Dataset(path, "w") as dataset:
            dataset.createDimension("footprint", len(time))
            for name, (values, units) in columns.items():
                dataset.createVariable(name, "f8", ("footprint",)).units = units
                dataset[name][:] = values
    result = validate("--olr", path)
    assert result["footprints"] == 2 * result["matchups"] == product["quality"].size  # the clear half
    morning = result["statistics"]["morning"]  # 13:20 UTC near the date line is about 01:00
    assert [morning[surface]["bias"] for surface in ("sea", "land")] == [2, 5]
    assert (morning["sea"]["correlation"], result["statistics"]["evening"]["all"]["count"]) == (1, 0)
    assert 0.8 < morning["all"]["correlation"] < 0.95
    assert [(ring["from"], ring["bias"]) for ring in result["by_skin_temperature"]["sea"]] == [
        (268.15, 2),
        (273.15, 2),
        (278.15, 2),
    ]
    assert [ring["from"] for ring in result["by_total_precipitable_water"]["land"]] == [10]
    assert result["all_skies"]["all"]["all"]["count"] == product["quality"].size
    assert result["all_skies"]["all"]["sea"]["bias"] == 2 - 30
    assert "+5.00" in validate("--olr", path, "--plot", tmp_path / "olr.svg", text=True)
    without = replace(product, variables={name: item for name, item in product.variables.items() if "olr" not in name})
    assert "lacks olr_clear_sky; `threei flux`" in validate("--olr", path, soundings=without)


def test_validation_on_the_tiles_agrees_with_their_truth(shared, validate, tmp_path):
    scene = shared / "data/scenes"
    soundings = threei.retrieve(threei.read(scene / "noaa10-tiles.nc"), edition="1989")
    figures = validate("--sondes", scene / "noaa10-tiles.igra.txt", soundings=soundings)["statistics"]["all"]["all"]
    scored = runpy.run_path(shared / "tools/score.py")["score"](tmp_path / "p.nc", scene / "noaa10-tiles.truth.nc")
    # 150 sondes with about three independent layers each give an rms to about 5 %.
    assert figures["virtual_temperature_1000_100"]["rms"] == pytest.approx(scored["temperature_rms"], rel=0.1)
    for layer, bias in zip(figures["virtual_temperature"], scored["layer_bias"], strict=True):
        assert layer["bias"] == pytest.approx(bias, abs=3 * layer["rms"] / np.sqrt(layer["count"]))


def test_layer_water_against_sondes(product, tmp_path):
    layers = validate_products(product, sondes=sonde_file(product, tmp_path / "s.csv"))["statistics"]["all"]["all"]
    bounds = np.array([(1000, 850), (850, 700), (700, 500), (500, 300), (1000, 500)]) / 1000
    held = 0.005 * 1e5 / 4 / 9.81 * (bounds[:, 0] ** 4 - bounds[:, 1] ** 4)
    found = layers["layer_precipitable_water"]
    np.testing.assert_allclose([layer["reference_mean"] for layer in found], held, rtol=0.02)
    np.testing.assert_allclose([layer["bias"] for layer in found], 0.1 * held, rtol=0.15)
    assert [(layer["bottom_hpa"], layer["count"]) for layer in found[:2]] == [(None, 18), (850, 18)]  # one is dry


def test_fluxes_against_sondes_show_a_warmer_air_and_the_forecasts_skin(product, validate, tmp_path):
    sondes = sonde_file(product, tmp_path / "s.csv")
    assert "lacks surface_net_longwave_clear_sky" in validate("--sondes", sondes, "--fluxes")
    with_fluxes = flux(product, method="3iflux")
    result = validate_products(with_fluxes, sondes=sondes, fluxes=True)
    own = result["statistics"]["all"]["all"]
    assert own["olr_clear_sky"]["count"] == own["coarse_cooling_rate_clear_sky"][2]["count"] == 17  # one ends low
    assert -11 < own["surface_net_longwave_clear_sky"]["bias"] < -6  # 1.5 K and 10 % send down about 6 and 3 W m-2
    assert own["surface_net_longwave_clear_sky"]["standard_deviation"] < 0.5
    assert "cooling 850-500 hPa, K day-1" in str(result)
    skin = write_netcdf(tmp_path / "f.nc", {"surface_temperature": ("K", 279.5 - 4)})
    told = validate_products(with_fluxes, sondes=sondes, fluxes=True, forecast=skin)["statistics"]["all"]["all"]
    more = told["surface_net_longwave_clear_sky"]["bias"] - own["surface_net_longwave_clear_sky"]["bias"]
    assert more == pytest.approx(5.67e-8 * (281**4 - 275.5**4), abs=2)  # the 17 boxes' skins average 281 K


@pytest.mark.parametrize("kind", ["levels", "thicknesses"])
def test_a_legacy_product_stands_beside_ours_on_the_same_sondes(product, validate, tmp_path, kind):
    """It is 1 K too cold, ends at 100 hPa, and has soundings at the first 12 sondes only."""
    columns = {f"air_temperature_{level:g}hPa": air(level) - 1 for level in STANDARD_LEVELS if level >= 100}
    if kind == "thicknesses":
        depths = thicknesses(product["layer_virtual_temperature"][0, 0] - WARMER - 1)
        columns = {
            f"layer_thickness_{a:g}-{b:g}hPa": it for a, b, it in zip(BOUNDS[:7], BOUNDS[1:], depths, strict=False)
        }
    lines = [",".join(["time", "latitude", "longitude", *columns])]
    for box in range(12):
        place = product["time"][2, box].astype("M8[s]"), product["latitude"][2, box], product["longitude"][2, box]
        lines.append(",".join(map(str, [*place, *columns.values()])))
    (tmp_path / "legacy.csv").write_text("\n".join(lines))
    words = "--sondes", sonde_file(product, tmp_path / "s.csv"), "--legacy", tmp_path / "legacy.csv", "--distance", 30
    result = validate(*words, "--plot", tmp_path / "v.png")
    ours, theirs = (part["statistics"]["all"]["all"]["virtual_temperature"] for part in (result, result["legacy"]))
    assert result["matchups"] == result["legacy"]["matchups"] == 11
    assert [layer["count"] for layer in theirs] == [layer["count"] for layer in ours[:7]] + [0] * 4
    np.testing.assert_allclose(
        [[it["bias"] for it in side[:7]] for side in (ours, theirs)], [[WARMER] * 7, [-1] * 7], atol=0.1
    )
    assert "legacy: bias" in validate(*words, text=True)


def test_a_grid_against_the_mean_of_the_analyses_in_its_period(product, tmp_path):
    levels, cells = STANDARD_LEVELS[:, None, None], grid([product], period="daily", resolution=5)
    swing = np.array([-2, 0, 2, 30])[:, None, None, None]  # the last is of the next day
    humidity = thermodynamics.specific_humidity(water(levels))
    fields = {"air_temperature": ("K", air(levels) + swing), "specific_humidity": ("kg kg-1", humidity)}
    analysis = write_netcdf(tmp_path / "a.nc", fields, hours=(-12, 0, 6, 24), levels=STANDARD_LEVELS)
    result = validate_products(cells, analysis=analysis, plot=tmp_path / "grid.png")
    found = result["statistics"]["all"]["all"]
    assert result["matchups"] == (cells.read("box_count", 0) > 0).sum() and result["analysis_times"] == {
        "1987-01-15": 3
    }
    np.testing.assert_allclose([layer["bias"] for layer in found["temperature"]], WARMER, atol=0.03)
    assert found["total_precipitable_water"]["bias"] == pytest.approx(0.1 * 0.005 * 1e5 / 4 / 9.81, abs=0.03)
    assert "T surface-850 hPa" in str(result)
    with pytest.raises(threei.InputError, match="a grid goes with --analysis"):
        validate_products(cells, sondes=analysis)
