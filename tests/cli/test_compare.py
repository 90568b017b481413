from pathlib import Path

import numpy as np
import pytest

from support.made_up_product import (
    REJECTED,
    compared,
    example_product,
    level,
    moved,
    refusal,
    saved,
    with_values,
    without,
)
from threei.cli import main
from threei.core.soundings import Soundings


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    paths = {"nc": saved(example_product(), folder / "product.nc")}
    for kind in ("csv", "bufr"):
        paths[kind] = str(folder / f"export.{kind}")
        assert main(["export", paths["nc"], "-o", paths[kind]]) == 0
    return paths


@pytest.mark.parametrize("kind", ["nc", "csv", "bufr"])
def test_a_product_agrees_with_itself_and_its_exports(files, kind, capsys):
    status, report = compared(capsys, files["nc"], files[kind])
    boxes = np.full(example_product()["quality"].shape, True)
    boxes[REJECTED] = kind == "nc"
    assert (status, report["matched"], report["not_compared"]) == (0, boxes.sum(), [])
    for name in ("air_temperature", "layer_temperature", "layer_precipitable_water", "cloud_top_temperature"):
        assert report["variables"][name]["compared"] == np.isfinite(example_product()[name][boxes]).sum() > 0


@pytest.mark.parametrize("kind", ["nc", "csv", "bufr"])
def test_one_temperature_moved_by_1_k_is_found_and_named(files, kind, tmp_path, capsys):
    product = example_product()
    other = moved(product, "air_temperature", (4, 7, level(product, 700)), 1.0)
    path = saved(moved(other, "layer_temperature", (0, 1, 2), -0.5), tmp_path / "moved.nc")
    status, report = compared(capsys, path, files[kind])
    assert (status, report["differing_boxes"]) == (1, 2)
    assert [(box["row"], box["column"], box["variable"], box["at"]) for box in report["worst"]] == [
        (4, 7, "air_temperature", "700 hPa"),
        (0, 1, "layer_temperature", "700-500 hPa"),
    ]
    assert report["variables"]["air_temperature"]["largest"] == pytest.approx(1, abs=0.006)


@pytest.mark.parametrize("flag", ["quality", "accepted"])
def test_a_header_in_capitals_gives_the_same_report(files, flag, tmp_path, capsys):
    header, *rows = (line.split(",") for line in Path(files["csv"]).read_text().splitlines())
    at = header.index("quality")
    header[at] = flag
    for number, row in enumerate(rows):  # the first box alone is rejected
        row[at] = str(int((number == 0) == (flag == "quality")))
    reports = []
    for spelt in (header, map(str.upper, header)):
        (tmp_path / "table.csv").write_text("\n".join(map(",".join, [spelt, *rows])))
        reports.append(compared(capsys, files["nc"], str(tmp_path / "table.csv")))
    status, report = reports[0]
    assert reports[1] == (status, report)
    assert status == 1 and ("quality" in report["variables"]) == (flag == "quality")


def test_tolerances_and_ignored_variables(files, tmp_path, capsys):
    path = saved(moved(example_product(), "air_temperature", (4, 7, 30), 1.0), tmp_path / "moved.nc")
    assert compared(capsys, path, files["nc"], "--tolerance", "air_temperature=1.01")[0] == 0
    assert compared(capsys, path, files["nc"], "--tolerance", "air_temperature=0.99")[0] == 1
    assert compared(capsys, path, files["nc"], "--ignore", "air_temperature")[0] == 0
    assert compared(capsys, files["nc"], files["nc"], "--tolerance", "air_temperature=0")[0] == 0
    assert main(["compare", path, files["nc"]]) == 1
    text = capsys.readouterr().out
    assert "row 4, column 7" in text and text.endswith("DIFFERENT: 1 of 120 matched boxes differ\n")


@pytest.mark.parametrize("kind", ["nc", "csv", "bufr"])
def test_a_value_missing_in_the_product_is_a_difference(files, kind, tmp_path, capsys):
    path = saved(moved(example_product(), "air_temperature", (1, 1, 30), np.nan), tmp_path / "hole.nc")
    status, report = compared(capsys, path, files[kind], "--tolerance", "air_temperature=100")
    assert (status, report["variables"]["air_temperature"]["missing_in_product"]) == (1, 1)
    assert report["worst"][0]["product"] is None


@pytest.mark.parametrize("kind", ["csv", "bufr"])
def test_a_value_missing_in_the_reference_is_a_difference(files, kind, tmp_path, capsys):
    path = saved(moved(example_product(), "air_temperature", (1, 1, 30), np.nan), tmp_path / "hole.nc")
    main(["export", path, "-o", str(tmp_path / f"hole.{kind}")])
    status, report = compared(capsys, files["nc"], tmp_path / f"hole.{kind}")
    assert (status, report["variables"]["air_temperature"]["missing_in_reference"]) == (1, 1)


def test_boxes_on_one_side_only(files, tmp_path, capsys):
    quality = np.zeros_like(example_product()["quality"])
    quality[5, 0] = quality[5, 1] = 1
    path = saved(with_values(example_product(), quality=quality), tmp_path / "other.nc")
    for kind in ("nc", "bufr"):
        status, report = compared(capsys, path, files[kind])
        assert (status, report["only_in_reference"]["count"], report["differing_boxes"]) == (1, 2, 0)
        assert [(box["row"], box["column"]) for box in report["only_in_product"]["first"]] == [REJECTED]
    assert compared(capsys, path, files["nc"], "--common")[0] == 0


def test_another_time_matches_nothing_and_never_agrees(files, tmp_path, capsys):
    path = saved(moved(example_product(), "time", ..., 6000), tmp_path / "later.nc")
    status, report = compared(capsys, path, files["nc"], "--common")
    assert (status, report["matched"], report["only_in_product"]["count"]) == (1, 0, 119)
    assert main(["compare", path, files["csv"]]) == 1
    assert "no box matches" in capsys.readouterr().out


def test_products_differ_in_place_in_variables_and_in_what_belongs_to_the_pass(files, tmp_path, capsys):
    product = example_product()
    fewer = saved(without(product, "skin_temperature"), tmp_path / "fewer.nc")
    status, report = compared(capsys, fewer, files["nc"])
    assert (status, report["lacking_in_product"]) == (1, ["skin_temperature"])
    assert compared(capsys, files["nc"], fewer)[0] == 0
    correlation = np.nan_to_num(product["layer_error_correlation"]) + 0.1
    other = with_values(moved(product, "latitude", (3, 3), 0.1), layer_error_correlation=correlation)
    other = Soundings(other.variables, other.attributes | {"edition": "1988"})
    status, report = compared(capsys, saved(other, tmp_path / "other.nc"), files["nc"])
    differing = [name for name, item in report["variables"].items() if item["differences"]]
    assert (status, differing, report["made_differently"]) == (1, ["latitude", "layer_error_correlation"], ["edition"])


def test_comparing_nothing_is_refused(files, tmp_path, capsys):
    product = example_product()
    place = f"2012-11-02 00:01:14,{product['latitude'][0, 0]},{product['longitude'][0, 0]}"
    table = tmp_path / "legacy.csv"
    table.write_text(f"time,lat,lon,T500,surface_pressure\n{place},235,{product['surface_pressure'][0, 0]}\n")
    assert "not understood: T500" in refusal(capsys, "compare", files["nc"], table, "--common")
    empty = with_values(product, skin_temperature=np.full((6, 20), np.nan))
    table.write_text(f"time,lat,lon,quality,skin_temperature\n{place},0,\n")
    assert "no retrieved value" in refusal(capsys, "compare", saved(empty, tmp_path / "e.nc"), table, "--common")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--tolerance", "air_temprature=1"], "did you mean air_temperature?"),
        (["--tolerance", "air_temperature"], "NAME=VALUE"),
        (["--tolerance", "air_temperature=nan"], "not a number"),
        (["--max-km", "0"], "above 0"),
    ],
)
def test_wrong_usage(files, options, cause, capsys):
    assert cause in refusal(capsys, "compare", files["nc"], files["nc"], *options)


@pytest.mark.parametrize("kind", ["nc", "bufr", "csv"])
def test_a_cut_reference_is_refused(files, kind, tmp_path, capsys):
    with open(files[kind], "rb") as file:
        (tmp_path / "cut").write_bytes(file.read()[:20000])
    assert str(tmp_path / "cut") in refusal(capsys, "compare", files["nc"], tmp_path / "cut")


@pytest.mark.parametrize("column", ["air_temperature_500mb", "skin_temprature", "T500", "TS2 (K)"])
def test_a_column_that_was_meant_but_not_understood_never_agrees(files, column, tmp_path, capsys):
    product, table = example_product(), tmp_path / "legacy.csv"
    box = ",".join(str(product[name][0, 0]) for name in ("latitude", "longitude", "skin_temperature"))
    table.write_text(f"time,lat,lon,skin_temperature,{column},orbit\x1b[2J\n2012-11-02 00:01:14,{box},235,7\n")
    name = column.split()[0]
    assert f"not understood: {name};" in refusal(capsys, "compare", files["nc"], table, "--common")
    assert main(["compare", files["nc"], str(table), "--common", "--ignore", name]) == 0
    assert f"not compared: {name}, orbit\\x1b[2J\nAGREE" in capsys.readouterr().out
