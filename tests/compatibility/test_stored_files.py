"""Each format that a release wrote opens whole, and serves its purpose."""

import json
import sys
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import threei
from threei.cli import main
from threei.formats.products.config_file import load_config
from threei.formats.products.library_file import load_library

pytestmark = pytest.mark.usefixtures("stored")

TOVS_PRODUCT = "batch/NOAA-9_19870115T132001_noaa-9.swath.nc"
# Written by 0.2.0: `calibrate --against-climate` of a simulated orbit with biases, and `retrieve --show-config`.
DELTAS_2, MODERN_2 = (Path(__file__).with_name(f"{name}-0.2.0.toml") for name in ("deltas", "modern"))


@pytest.fixture
def run(capsys):
    def printed(command, status=0):
        assert main(command.split()) == status, capsys.readouterr()
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in command else text

    return printed


def contents(path, group=None):
    """Every variable as the NetCDF library gives it, with NaN for missing numbers."""
    with netCDF4.Dataset(path) as dataset:
        found = {name: variable[...] for name, variable in (dataset[group] if group else dataset).variables.items()}
    return {name: np.ma.filled(item, np.nan) if item.dtype.kind == "f" else item for name, item in found.items()}


def hirs(product, number):
    return product["cleared_brightness_temperature"][..., list(product["channel"]).index(f"hirs{number}")]


@pytest.mark.parametrize("path", ["metop-b.product.nc", TOVS_PRODUCT])
def test_products_keep_every_value_and_attribute(path, run):
    product = threei.read_product(path)
    for name, values in contents(path).items():
        np.testing.assert_array_equal(product[name], values, err_msg=name)
    with netCDF4.Dataset(path) as dataset:
        assert all(product.attributes[name] == value for name, value in vars(dataset).items())
    assert run(f"info {path} --json")[0]["accepted"] == (product["quality"] == 0).sum() > 20
    run(f"export {path} -o again.bufr")
    run(f"compare {path} again.bufr")


def test_a_product_takes_fluxes_and_repeats_its_run(run):
    run(f"flux {TOVS_PRODUCT} -o flux.nc")
    then, now = (threei.read_product(path)["olr_clear_sky"] for path in (TOVS_PRODUCT, "flux.nc"))
    assert np.nanmedian(np.abs(now - then)) < 3  # W m-2; the network may be trained anew
    run("flux metop-b.product.nc -o flux.nc")
    assert np.isfinite(threei.read_product("flux.nc")["olr_clear_sky"]).any()

    for path, swath in ((TOVS_PRODUCT, "noaa-9.swath.nc"), ("metop-b.product.nc", "metop-b.swath.nc")):
        with netCDF4.Dataset(path, "a") as dataset:
            dataset.inputs = json.dumps([str(Path(swath).resolve())])
        assert run(f"retrieve --config {path} -o again-{swath} --json")["calibrated"]
    then, now = (threei.read_product(path)["layer_temperature"] for path in (TOVS_PRODUCT, "again-noaa-9.swath.nc"))
    assert np.sqrt(np.mean((now - then) ** 2)) < 0.5  # K; 1989 changes only by corrections


@pytest.mark.parametrize(("path", "microwave"), [("metop-b.swath.nc", "amsua"), ("noaa-9.swath.nc", "msu")])
def test_swaths_keep_every_value(path, microwave):
    swath = threei.read(path)
    assert swath.faults == ()
    for instrument in ("hirs", microwave):
        for name, values in contents(path, instrument).items():
            if name != "channel":
                np.testing.assert_array_equal(getattr(getattr(swath, instrument), name), values, err_msg=name)


def test_a_library_keeps_its_atmospheres_and_serves_a_retrieval():
    library = load_library("library.nc")
    for name, values in contents("library.nc").items():
        if name != "pressure":
            np.testing.assert_array_equal(getattr(library, name), values, err_msg=name)
    product = threei.retrieve(threei.read("metop-b.swath.nc"), edition="1988", library="library.nc")
    assert product.attributes["library_file"].endswith("library.nc") and np.isfinite(product["layer_temperature"]).all()


@pytest.mark.parametrize(
    ("path", "swath"),
    [("metop-b.deltas.toml", "metop-b"), ("noaa-9.deltas.toml", "noaa-9"), ("monthly.toml", "noaa-9")],
)
def test_deltas_are_kept_whole_and_subtracted(path, swath):
    observed, table = threei.read(f"{swath}.swath.nc"), tomllib.loads(Path(path).read_text())
    plain, corrected = (threei.retrieve(observed, edition="1989", deltas=deltas) for deltas in (None, path))
    recorded = tomllib.loads(corrected.attributes["deltas"])
    for name, entry in table["channel"].items():
        assert entry.keys() <= recorded["channel"][name].keys()
        assert all(recorded["channel"][name][key] == value for key, value in entry.items() if key != "monthly")
    entry = table["channel"].get("hirs2")
    number, delta = (2, entry["delta"] + np.median(entry["scan"])) if entry else (5, 0.8)
    assert np.nanmedian(hirs(plain, number) - hirs(corrected, number)) == pytest.approx(delta, abs=0.2)


def test_deltas_of_version_2_keep_their_offsets_and_gains():
    observed, table = threei.read("noaa-9.swath.nc"), tomllib.loads(DELTAS_2.read_text())
    plain, corrected = (threei.retrieve(observed, deltas=deltas, self_calibration=False) for deltas in (None, DELTAS_2))
    recorded = tomllib.loads(corrected.attributes["deltas"])
    assert (table["format_version"], recorded["format_version"]) == (2, 3)
    assert recorded["channel"] == table["channel"]
    entries = [table["channel"][name] for name in plain["channel"]]
    delta, gain, pivot = (np.array([entry[key] for entry in entries]) for key in ("delta", "gain", "pivot"))
    before, after = (product["observed_brightness_temperature"] for product in (plain, corrected))
    assert np.abs(gain * (before - pivot)).max() > 0.2
    np.testing.assert_allclose(before - after, delta + gain * (before - pivot), atol=0.02)


def test_the_modern_settings_of_0_2_0_are_kept_or_named_as_passed_over(caplog):
    then = tomllib.loads(MODERN_2.read_text())
    Path("mine.toml").write_text(MODERN_2.read_text().replace("neighbour_trust = 0.7", "neighbour_trust = 0.4"))
    now = load_config("mine.toml").as_table()
    assert (then["format_version"], now["format_version"]) == (1, 2)
    assert len(now["modern"]) <= 15 and now["modern"]["neighbour_trust"] == 0.4
    assert (then["modern"]["misfit_limit"], now["modern"]["misfit_limit"]) == (4, 6)
    (warning,) = caplog.messages
    assert "mine.toml" in warning
    assert set(warning.rpartition(": ")[2].split(", ")) == then["modern"].keys() - now["modern"].keys()


@pytest.mark.parametrize("edition", ["1989", "1988", "modern"])
def test_configurations_are_taken(edition, run):
    then = tomllib.loads(Path(f"{edition}.toml").read_text())
    now = tomllib.loads(run(f"retrieve --config {edition}.toml --show-config"))
    assert now["edition"] == edition
    if edition == "modern":
        then["modern"]["misfit_limit"] = 6  # the old default becomes the new one, since the misfit is now a χ²
    for section, settings in then.items():
        if isinstance(settings, dict):
            # Only a setting of `modern` may lose its meaning, and with it its place in the list.
            kept = settings.keys() & now[section].keys() if section == "modern" else settings.keys()
            assert {key: now[section][key] for key in kept} == {key: settings[key] for key in kept}


def test_a_grid_keeps_its_values_and_can_be_drawn(run):

    run(f"grid {TOVS_PRODUCT} --period monthly -o again.nc")
    then, now = contents("grid.nc"), contents("again.nc")
    for name, values in then.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-5, atol=1e-4, err_msg=name)
    run("plot grid.nc layer_temperature --section --dpi 30 -o section.png")
    assert Path("section.png").stat().st_size > 1000


@pytest.mark.parametrize("platform", ["NOAA-18", "Metop-B"])
def test_a_simulation_is_read_as_profiles_and_gives_its_values_again(platform):
    path = f"{platform.lower()}.simulation.nc"
    then, now = contents(path), threei.simulate(path, platform)
    count = len(then["channel_name"])
    assert list(now["channel_name"][:count]) == list(then["channel_name"]) and all(name in now for name in then)
    np.testing.assert_allclose(now["air_temperature"], then["air_temperature"], atol=0.01)
    # K. These channels see no surface, whose model may improve.
    high = np.isin(then["channel_name"], ["hirs2", "hirs3", "hirs4", "amsua6", "amsua7", "amsua8", "amsua9"])
    again = now["brightness_temperature"][:, :count][:, high]
    np.testing.assert_allclose(again, then["brightness_temperature"][:, high], atol=0.3)


@pytest.mark.parametrize(
    ("product", "reference", "least"),
    [
        ("metop-b.product.nc", "metop-b.bufr", 15),
        ("metop-b.product.nc", "metop-b.csv", 30),
        (TOVS_PRODUCT, "legacy.txt --map map.toml", 4),
    ],
)
def test_exports_and_mapped_tables_agree_with_their_product_and_with_no_other(product, reference, least, run):
    assert len(run(f"compare {product} {reference} --json")["variables"]) >= least
    with netCDF4.Dataset(product, "a") as dataset:
        dataset["air_temperature"][:] += 1
    run(f"compare {product} {reference}", status=1)


def test_a_batch_goes_on_in_the_folder_of_an_earlier_one(run, monkeypatch):
    """Its receipt names other code and data, so the pass is done again, once, under the same name."""
    monkeypatch.setitem(sys.modules, "distributed", None)
    then = json.loads(Path("batch/manifest.json").read_text())
    assert len(list(Path("batch/.threei").glob("*.receipt"))) == 1
    for outcome in ("done", "skipped"):
        run("batch noaa-9.swath.nc --edition 1989 --deltas noaa-9.deltas.toml --flux --workers 1 -o batch")
        now = json.loads(Path("batch/manifest.json").read_text())
        assert then.keys() <= now.keys() and now["counts"][outcome] == 1
        for key in ("output", "platform", "start", "end", "boxes", "accepted"):
            assert now["passes"][0][key] == then["passes"][0][key]
