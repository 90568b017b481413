"""Products for the tests of compare, export and plot."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

import threei
from threei.cli import main
from threei.core.shipped import shipped
from threei.core.soundings import Soundings

EXAMPLE_FILES = [str(shipped("example", name)) for name in ("hirb_55.bufr", "amsb_55.bufr")]
REJECTED = (2, 3)  # row and column


@cache
def example_product():
    """The shipped Metop-B pass, with every box accepted but one, whatever the retrieval makes of them."""
    soundings = threei.retrieve(threei.read(EXAMPLE_FILES), edition="1989")
    quality = np.zeros_like(soundings["quality"])
    quality[REJECTED] = 16
    return with_values(soundings, quality=quality)


def with_values(soundings, **values):
    changed = {
        name: replace(soundings.variables[name], values=np.asarray(new, dtype=soundings[name].dtype))
        for name, new in values.items()
    }
    return Soundings(soundings.variables | changed, soundings.attributes)


def moved(soundings, name, index, by):
    values = soundings[name].copy()
    values[index] += by
    return with_values(soundings, **{name: values})


def without(soundings, *names):
    return Soundings({key: item for key, item in soundings.variables.items() if key not in names}, soundings.attributes)


def saved(soundings, path):
    soundings.to_netcdf(path)
    return str(path)


def level(soundings, pressure):
    return int(np.flatnonzero(soundings["pressure"] == pressure)[0])


def compared(capsys, *words):
    """The exit status of `compare`, and its report."""
    capsys.readouterr()
    status = main(["compare", *map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def refusal(capsys, *words):
    """The one line with which a command exits 2."""
    capsys.readouterr()
    try:
        status = main(list(map(str, words)))
    except SystemExit as leaving:
        status = leaving.code
    printed = capsys.readouterr()
    assert (status, printed.out, printed.err.count("\n")) == (2, "", 1)
    return printed.err
