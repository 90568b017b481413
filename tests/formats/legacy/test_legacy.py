"""Another system's output, made from the example's product under foreign names, units and levels."""

from datetime import UTC, datetime

import eccodes
import netCDF4
import numpy as np
import pytest

from support.made_up_product import compared, example_product, level, refusal, saved, without
from threei.core.soundings import Soundings

MAP = """
missing = [-77]
[names]
DAY = "date"
UTC = "time"
RLAT = "latitude"
RLON = "longitude"
T500 = { name = "air_temperature", pressure = 500, units = "degC" }
DZ = { name = "layer_thickness", layer = [850, 500], units = "dam" }
PW = { name = "total_precipitable_water", units = "cm", scale = 0.01 }
QC = { name = "quality", accepted = [1, 2] }
"""


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    return saved(example_product(), tmp_path_factory.mktemp("legacy") / "product.nc")


def flat(name):
    values = example_product()[name]
    return values.reshape(120, *values.shape[2:]).astype(float)


def listing(day="%Y-%m-%d"):
    """In reverse order, to the minute, with longitudes from 0 to 360."""
    temperature = flat("air_temperature")[:, level(example_product(), 500)] - 273.15
    thickness, water = flat("layer_thickness")[:, 1:3].sum(axis=1) / 10, flat("total_precipitable_water") * 10
    rows = [
        f"{datetime.fromtimestamp(flat('time')[box], UTC):{day},%H:%M},{flat('latitude')[box]:.2f},"
        f"{flat('longitude')[box] % 360:.2f},{temperature[box]:.1f},{thickness[box]:.1f},"
        f"{np.nan_to_num(water[box], nan=-77):.0f},{9 if flat('quality')[box] else 1 + box % 2},box {box}"
        for box in range(119, -1, -1)
    ]
    return "\n".join(["DAY,UTC,RLAT,RLON,T500,DZ,PW,QC,NOTE", *rows, ""])


def written(folder, table, name_map=MAP, encoding="utf-8"):
    (folder / "legacy.txt").write_text(table, encoding)
    (folder / "map.toml").write_text(name_map, encoding)
    return folder / "legacy.txt", "--map", folder / "map.toml"


def test_a_listing_as_people_save_it_gives_the_result_of_a_clean_one(product, tmp_path, capsys):
    status, clean = compared(capsys, product, *written(tmp_path, listing()))
    assert (status, clean["matched"], clean["not_compared"]) == (0, 119, ["NOTE"])
    assert list(clean["variables"]) == ["air_temperature", "layer_thickness", "total_precipitable_water"]
    assert 0.01 < clean["variables"]["air_temperature"]["rms"] < 0.04  # the rounding to 0.1 K
    european = listing("%d %b %Y").replace(",", ";").replace(".", ",").replace("\n", "\r\n\r\n")
    assert compared(capsys, product, *written(tmp_path, "3I run 12\n\n" + european, encoding="utf-16")) == (0, clean)


def test_an_ambiguous_date_is_named(product, tmp_path, capsys):
    assert "day first or month first" in refusal(capsys, "compare", product, *written(tmp_path, listing("%d/%m/%Y")))


def test_a_row_without_a_place_is_on_one_side_only(product, tmp_path, capsys):
    table = listing() + "2012-11-02,00:01,-77,-77,-40.0,370.0,20,1,lost\n"
    status, report = compared(capsys, product, *written(tmp_path, table))
    assert (status, [box["index"] for box in report["only_in_reference"]["first"]]) == (1, [120])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("T500 =", "T50O =", "did you mean T500?"),
        ('"air_temperature"', '"air_temp"', "did you mean air_temperature?"),
        ("pressure = 500", "presure = 500", "did you mean pressure?"),
        ("pressure = 500,", "", "takes a pressure"),
        ("pressure = 500", "pressure = 50000", "names.T500.pressure[0]: expected float <= 1200"),
        ("pressure = 500", "pressure = [500, 300]", "2 levels"),
        ("[850, 500]", "[850]", "names.DZ.layer[0]: expected array of length 2"),
        ('"degC"', '"m"', "the unit 'm' is not one of air_temperature's"),
        ("scale = 0.01", 'scale = "x"', "names.PW.scale: expected float"),
        ('RLAT = "latitude"', "", "no column latitude"),
        ('RLAT = "latitude"', 'RLAT = { name = "latitude", scale = 100 }', "is not a latitude"),
        ("QC =", 'NOTE = "skin_temperature"\nQC =', "line 2, column 'NOTE'"),
        (
            '"layer_thickness", layer = [850, 500], units = "dam"',
            '"air_temperature", pressure = 500',
            "both T500 and DZ",
        ),
        ("missing =", "format_version = 2\nmissing =", "format version 2"),
    ],
)
def test_a_faulty_map_is_refused(product, tmp_path, capsys, old, new, cause):
    assert cause in refusal(capsys, "compare", product, *written(tmp_path, listing(), MAP.replace(old, new)))


def write_netcdf(path, shift=0.0):
    """Levels first and from the ground up, a time for each line, and temperatures packed to 0.5 K."""
    source = example_product()
    levels = [level(source, pressure) for pressure in (850, 500, 300)]
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as dataset:
        for name, size in {"lev": 3, "slab": 2, "line": 6, "box": 20}.items():
            dataset.createDimension(name, size)

        def add(name, dimensions, values, kind="f8", **attributes):
            target = dataset.createVariable(name, kind, dimensions)
            target.setncatts(attributes)
            target[:] = values

        add("T0", ("line",), (source["time"][:, 0] - 1351814400) / 3600)
        add("LAT", ("line", "box"), source["latitude"])
        add("x", ("box", "line"), source["longitude"].T, standard_name="longitude")
        add("plev", ("lev",), [85000, 50000, 30000], units="Pa")
        temperature = source["air_temperature"][..., levels].transpose(2, 0, 1) - 273.15 + shift
        add("TEMP", ("lev", "line", "box"), temperature, "i2", units="Celsius", scale_factor=0.5)
        add("TV", ("line", "box", "slab"), source["layer_virtual_temperature"][..., 1:3])
        add("IFLAG", ("line", "box"), source["quality"] != 0, "i1")
    path.with_suffix(".toml").write_text(
        '[names]\nT0 = { name = "time", units = "hours since 2012-11-02" }\nTEMP = "air_temperature"\n'
        'TV = { name = "layer_virtual_temperature", layer = [[850, 700], [700, 500]] }\nIFLAG = "quality"\n'
    )
    return path, "--map", path.with_suffix(".toml")


def test_foreign_netcdf(product, tmp_path, capsys):
    status, report = compared(capsys, product, *write_netcdf(tmp_path / "legacy.nc"))
    assert (status, report["matched"], report["variables"]["air_temperature"]["compared"]) == (0, 119, 357)
    assert report["variables"]["air_temperature"]["tolerance"] == pytest.approx(0.255)
    assert report["variables"]["layer_virtual_temperature"]["compared"] == 238
    status, report = compared(capsys, product, *write_netcdf(tmp_path / "legacy.nc", shift=1.0))
    assert (status, report["differing_boxes"]) == (1, 119)
    assert "no variable time" in refusal(capsys, "compare", product, tmp_path / "legacy.nc")


def test_a_file_laid_out_as_a_product_needs_no_map(product, tmp_path, capsys):
    stripped = Soundings(without(example_product(), "layer_bounds").variables, {})
    status, report = compared(capsys, product, saved(stripped, tmp_path / "stripped.nc"))
    assert (status, report["not_compared"]) == (0, [])
    assert report["variables"]["layer_temperature"]["compared"] == np.isfinite(flat("layer_temperature")).sum()


def satem(sequence, boxes, layers, key, values):
    """One uncompressed message. `layers` is (box, layer, 2) in hPa."""
    handle = eccodes.codes_bufr_new_from_samples("BUFR3")
    header = {"dataCategory": 3, "masterTablesVersionNumber": 13, "numberOfSubsets": len(boxes), "compressedData": 0}
    for name, value in header.items():
        eccodes.codes_set(handle, name, value)
    eccodes.codes_set_array(handle, "inputDelayedDescriptorReplicationFactor", [layers.shape[1]] * len(boxes))
    eccodes.codes_set(handle, "unexpandedDescriptors", sequence)
    moments = [datetime.fromtimestamp(time, UTC) for time in flat("time")[boxes]]
    arrays = {name: [getattr(it, name) for it in moments] for name in ("year", "month", "day", "hour", "minute")}
    arrays |= {"latitude": flat("latitude")[boxes], "longitude": flat("longitude")[boxes], key: values}
    arrays["skinTemperature"], arrays["pressureAtTopOfCloud"] = (
        flat("skin_temperature")[boxes],
        100 * flat("cloud_top_pressure")[boxes],
    )
    arrays["pressure"] = 100 * np.column_stack([flat("surface_pressure")[boxes], layers.reshape(len(boxes), -1)])
    for name, array in arrays.items():
        eccodes.codes_set_double_array(handle, name, np.nan_to_num(np.ravel(array).astype(float), nan=-1e100))
    eccodes.codes_set(handle, "pack", 1)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def test_satem_sequences_in_separate_messages_make_one_sounding(product, tmp_path, capsys):
    boxes = np.flatnonzero(np.isfinite(flat("total_precipitable_water")) & (flat("quality") == 0))[:5]
    layers = np.tile(example_product()["layer_bounds"][1:4], (5, 1, 1))
    columns = np.array([[[surface, 700], [surface, 500]] for surface in flat("surface_pressure")[boxes]])
    water = satem(
        310007, boxes, columns, "precipitableWater", flat("layer_precipitable_water")[boxes].cumsum(1)[:, 1:3]
    )
    temperature = flat("layer_temperature")[boxes, 1:4]
    for shift in (0, 1):
        temperature[3, 1] += shift
        message = satem(310006, boxes, layers, "airTemperature", temperature)
        (tmp_path / "satem").write_bytes(b"\x01\r\r\n001\r\r\nIUTX01 KWBC 020000\r\r\n" + message + water)
        status, report = compared(capsys, product, tmp_path / "satem", "--common")
        assert (status, report["matched"], report["only_in_reference"]["count"]) == (shift, 5, 0)
        counts = [report["variables"][name]["compared"] for name in ("layer_temperature", "layer_precipitable_water")]
        assert counts == [15, 10]
    assert [(box["row"] * 20 + box["column"], box["at"]) for box in report["worst"]] == [(boxes[3], "700-500 hPa")]
