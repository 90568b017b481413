import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from threei.core.errors import InputError
from threei.formats.tables.table import parse_table, read_table, safe_text

CLEAN = "site,time,lat,p\nA,1987-02-01T12:00:00Z,-45.25,1013.25\nB,1987-02-23T00:30:00Z,3.5,850\n"
TIMES = [datetime(1987, 2, 1, 12, tzinfo=UTC).timestamp(), datetime(1987, 2, 23, 0, 30, tzinfo=UTC).timestamp()]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        SEMICOLONS,
        "sep=;\nAscents, February;;;\n;;;\n" + SEMICOLONS.replace("1013", "1.013") + ";;;\n",
        SEMICOLONS.replace("1013", "1\u00a0013").replace("-45", "\u221245"),
        CLEAN.replace(",", "\t"),
        "Four words of title\n# " + CLEAN.replace(",", "   ").replace("T", " "),
        CLEAN.replace(",", " , ").replace("\n", ",\n"),
        "Exported,2024-01-05\nPlace,,Values,\n" + CLEAN.replace("\nB", "\n\n  \n# a remark\nB") + "Total,,1,2\n",
        f"{HEADER.upper()}\n,UTC,deg,hPa\n{BODY}",
        CLEAN.replace("\nB", f"\n{HEADER}\nB").replace("1013.25", '"1,013.25"').replace("3.5", "0.35D+01"),
        "site,date,time,lat,p\nA,01/02/1987,1200,-45.25,1013.25\nB,23/02/1987,30,3.5,850\n",
        "site,year,month,day,hour,minute,lat,p\nA,1987,2,1,12,0,-45.25,1013.25\nB,1987,2,23,0,30,3.5,850\n",
        "A title of four\nsite date time lat p\nA 1987-02-01 12:00 -45.25 1013.25\nB 1987-02-23 00:30 3.5 850\n",
        "site time lat p\nA 1987-02-01 12:00 45.25 S 1013.25\nB 1987-02-23  0:30 3.5 N 850\n",
        "site time lat ns p\nA 1987-02-01 12:00 45.25 S 1013.25\nB 1987-02-23 00:30 3.5 N 850\n",
        CLEAN.replace("-45.25", "45.25S").replace("3.5", "N3.5"),
        CLEAN.replace("-45.25", "45°15'S").replace("3.5", "3.5° N"),
        "site,year,doy,time,lat,p\nA,1987,32,12:00,-45.25,1013.25\nB,1987,54,00:30,3.5,850\n",
        "site,year,day,lat,p\nA,1987,32.5,-45.25,1013.25\nB,1987,54.0208333333,3.5,850\n",
        "site;time;lat;p\nA;31809,5;-45,25;1013,25\nB;31831,0208333333;3,5;850\n",
        "site,date,time,lat,p\nA,31809,0.5,-45.25,1013.25\nB,31831,0.0208333333,3.5,850\n",
        "site,date,time,lat,p\nA,1987-02-01 00:00:00,1899-12-30 12:00,-45.25,1013.25\nB,1987-02-23,0:30,3.5,850\n",
        CLEAN.replace(",p\n", ",p \uff08hPa\uff09\n"),
        "site,time (hours since 1987-02-01),lat,p\nA,12,-45.25,1013.25\nB,528.5,3.5,850\n",
    ],
)
def test_tables_as_people_save_them_give_the_same_values(text):
    table = parse_table(text, "t.csv")
    assert table.texts("site") == ["A", "B"]
    assert table.numbers("lat").tolist() == [-45.25, 3.5]
    assert table.numbers("p").tolist() == [1013.25, 850]
    assert table.times().tolist() == TIMES


@pytest.mark.parametrize(
    "cell",
    [
        "1987-02-23 00:30",
        "1987/2/23 0:30:00",
        "23.02.1987 00:30",
        "2/23/1987 12:30 AM",
        "23-Feb-1987 00:30 UTC",
        "February 23 1987 00:30",
        "198702230030",
        "1987-054T00:30",
        "1987054 0030",
        "23-Feb-87 00:30",
        "2/23/87 0:30",
        "23.02.87 00:30",
        "19870223T003000Z",
        "1987-02-23T06:00:00+05:30",
        "1987-02-22T19:30:00-0500",
    ],
)
def test_date_spellings(cell):
    assert parse_table(f"time,x\n{cell},1\n", "t.csv").times()[0] == TIMES[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x\n01/02/1987 12:00,1\n", "line 2.*day first or month first"),
        ("time,x\n23/02/12 12:00,1\n", "two digits"),
        ("time,x\n1987-02-30 12:00,1\n", "not a possible date"),
        ("time,x\n1987-02-03,1\n", "no time of day"),
        ("date,hour,x\n1987-02-03,12.50,1\n", "decimal hours"),
        ("time;x\n1987-02-03 12:00;1,013\n", "line 2, column 'x': '1,013' is ambiguous"),
        ("time;x;y\n1987-02-03 12:00;1.013;2,5\n", "decimals or thousands"),
        ("time,x\n1987-02-03 12:00,about 3\n", "is not a number"),
        ("time,x\n1987-02-03 12:00,1_0\n", "is not a number"),
        ("time,x\n1987-02-03 12:00,1\n1987-02-03 12:00,1,5\n", "line 3 has 3 cells.*decimal commas"),
        ("time,x,x\n1987-02-03 12:00,1,2\n", "two columns"),
        ("time,x\n1987-366 12:00,1\n", "not a possible date"),
        ("time,x\n1987-02 12:30,1\n", "not a date"),
        ("time,x\n1987-02-03 12:61,1\n", "not a possible time"),
        ("time,x\n23/02/1987 12:00,1\n02/23/1987 12:00,1\n", "day first or month first"),
        ("date,time,x\n1987-02-03 06:00,12:00,1\n", "two columns give the time of day"),
        ("time,x\n1987-02-03 12:00,(3)\n", "is not a number"),
        ("time,x\n31809,1\n", "no time of day"),
        ("time,x\n1987-02-03 12:00,71.9N\n", "is not a number"),
        ("1,2\n3,4\n", "column names"),
        ("", "empty"),
    ],
)
def test_what_is_ambiguous_is_named(text, message):
    with pytest.raises(InputError, match=f"^t.csv: .*{message}"):
        table = parse_table(text, "t.csv")
        table.times()
        table.numbers("x")


def test_missing_values_never_become_numbers():
    cells = ["1.5", "", "NA", "-9999", "-999.0", "#DIV/0!", "*****", "9.96921e36", "inf"]
    numbers = parse_table("n,x\n" + "".join(f"1,{cell}\n" for cell in cells), "t.csv").numbers("x")
    assert numbers[0] == 1.5
    assert np.isnan(numbers[1:]).all()


def test_units_and_numbered_columns(tmp_path):
    path = tmp_path / "t.gz"
    path.write_bytes(gzip.compress("A title\r\nlat,P [Pa],850,500\r\n1,85000,3,4\r\n".encode("utf-16")))
    table = read_table(path)
    assert table.names == ("lat", "P", "850", "500")
    assert table.converted("p", {"hPa": (1, 0), "Pa": (0.01, 0)}) == [850]
    with pytest.raises(InputError, match="unit 'Pa'"):
        table.converted("p", {"K": (1, 0)})


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "'=1"])
def test_written_text_is_no_formula_and_reads_back(text):
    assert safe_text(text).startswith("'")
    assert parse_table(f"x,name\n1,{safe_text(text)}\n", "t.csv").texts("name") == [text]


@given(st.integers(0, len(CLEAN)), st.text(',;"\n 0.-#T/(e', max_size=4))
def test_damage_gives_values_or_a_message(place, junk):
    try:
        table = parse_table(CLEAN[:place] + junk + CLEAN[place:], "t.csv")
        assert len(table.times()) == len(table.numbers("p")) == len(table)
    except InputError as error:
        assert str(error).startswith("t.csv: ")


@pytest.mark.parametrize("cell", ["71.9E", "-71.9S", "N71.9S"])
def test_a_latitude_with_a_wrong_letter_is_refused(cell):
    with pytest.raises(InputError, match="line 2, column 'lat'"):
        parse_table(f"x,lat\n1,{cell}\n", "t.csv").numbers("lat")


def test_a_table_of_many_blocks_and_a_legacy_code_page(tmp_path, monkeypatch):
    monkeypatch.setattr("threei.formats.tables.table._BLOCK_ROWS", 10)
    (tmp_path / "t").write_bytes(("n,t (°C)\n" + "".join(f"{n},\n" for n in range(25)) + "Total,3\n").encode("cp1252"))
    table = read_table(tmp_path / "t")
    assert (table.numbers("n").tolist(), table.texts("t"), table.unit("t")) == (list(range(25)), [""] * 25, "°C")
