import json
import subprocess
import sys
from dataclasses import replace

import netCDF4
import pytest

from support.observation_files import write_as
from support.orbit import assert_same, make_pass, some_lines
from threei import Swath, read
from threei.cli import main

PASS = make_pass(periods=40)


@pytest.fixture
def hirs(tmp_path):
    """A file cut within its 21st record, after 17 Earth lines."""
    path = write_as("pod-hirs", PASS.hirs, tmp_path / "passe d'été")
    path.write_bytes(path.read_bytes()[: 21 * 4256 + 99])
    return str(path)


def test_convert_keeps_values_and_faults_and_warns_once(hirs, tmp_path, capfd):
    msu, output = str(write_as("pod-msu", PASS.msu, tmp_path / "msu")), str(tmp_path / "à plat.nc")
    assert main(["convert", msu, hirs, "-o", output, "--json"]) == 0
    report, warnings = capfd.readouterr()
    assert json.loads(report)["lines"] == {"hirs": 17, "msu": 10}
    assert warnings == f"threei: {hirs}: cut short after 20 of 40 records\n"
    direct, converted = read([hirs, msu]), read(output)
    assert_same(converted.hirs, direct.hirs)
    assert_same(converted.msu, direct.msu)
    assert converted.faults == direct.faults


@pytest.mark.parametrize("other", ["absent", "empty", "output"])
def test_bad_input_exits_2_with_one_line_and_writes_nothing(hirs, tmp_path, capfd, other):
    (tmp_path / "empty").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    words = [hirs, "-o", hirs] if other == "output" else [hirs, str(tmp_path / other), "-o", str(tmp_path / "out.nc")]
    assert main(["convert", *words]) == 2
    report, error = capfd.readouterr()
    assert report == "" and error.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_info_reports_every_file_that_it_can(hirs, tmp_path, capfd):
    assert main(["info", str(tmp_path / "absent"), hirs]) == 2
    report, error = capfd.readouterr()
    assert error.count("\n") == 1 and "absent" in error
    for fact in ("POD Level 1b", "NOAA-9", "1987-01-15T13:20:19Z", "17 lines", "cut short after 20 of 40"):
        assert fact in report
    assert main(["info", "--json", hirs]) == 0
    (report,) = json.loads(capfd.readouterr().out)
    assert report["instruments"]["hirs"]["noise"][7] == pytest.approx(0.2, abs=0.06)


def test_info_summarises_a_product(tmp_path, capfd):
    with netCDF4.Dataset(tmp_path / "product.nc", "w") as product:
        product.setncatts({"platform": "NOAA-9", "edition": "1989", "input_faults": "hirs: cut short"})
        product.createDimension("row", 3)
        product.createVariable("quality", "i4", ("row",))[:] = [0, 4, 0]
        product.createVariable("time", "f8", ("row",))[:] = [0, 1, 2]
        product["time"].units = "minutes since 1987-01-15"
    assert main(["info", str(tmp_path / "product.nc")]) == 0
    report = capfd.readouterr().out
    for fact in ("to 1987-01-15T00:02:00Z", "3, of which 2 accepted", "hirs: cut short"):
        assert fact in report


def test_reading_a_swath_file_imports_nothing_heavy(tmp_path):
    code = "import sys, threei; threei.read(sys.argv[1]); assert not {'eccodes', 'scipy', 'rich'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, write_as("swath", PASS.hirs, tmp_path / "a.nc")], check=True)


@pytest.mark.parametrize("name", ["caf\udce9.nc", "back\\slash.nc", "d\udce9j\udce0/a.nc"])
def test_convert_writes_to_names_that_the_netcdf_library_cannot_take(hirs, tmp_path, name):
    output = tmp_path / name
    output.parent.mkdir(exist_ok=True)
    assert main(["convert", hirs, "-o", str(output)]) == 0
    assert_same(read(output).hirs, read(hirs).hirs)


def test_a_backslash_in_the_folder_never_sends_the_output_elsewhere(hirs, tmp_path, capfd):
    for folder in ("a\\b", "a/b"):
        (tmp_path / folder).mkdir(parents=True)
    assert main(["convert", hirs, "-o", str(tmp_path / "a\\b/swath.nc")]) == 2
    assert "backslash" in capfd.readouterr().err
    assert list((tmp_path / "a/b").iterdir()) == []


def test_zenith_angles_that_fit_no_scan_are_reported(tmp_path):
    nadir = replace(PASS.hirs, satellite_zenith_angle=0 * PASS.hirs.satellite_zenith_angle)
    (fault,) = read(write_as("swath", nadir, tmp_path / "nadir.nc")).faults
    assert "wrong angles, now computed" in fault


def test_no_control_code_of_a_file_or_its_name_reaches_the_terminal(tmp_path, capsys):
    name, output = tmp_path / "\x1b[31mpass", tmp_path / "\x9b2J.nc"
    Swath("NOAA-19", amsua=some_lines("amsua"), faults=("\x1b[2Jnone",)).to_netcdf(name)
    assert main(["info", str(name)]) == 0 and main(["convert", str(name), "-o", str(output)]) == 0
    assert main(["info", f"{name}\a"]) == 2
    with pytest.raises(SystemExit):
        main(["info", str(name), "--\x1b[5m"])
    shown = "".join(capsys.readouterr())
    assert shown.replace("\n", "").isprintable()
    assert all(code in shown for code in (r"\x1b[31mpass", r"\x1b[2Jnone", r"\x9b2J.nc", r"pass\x07", r"--\x1b[5m"))
