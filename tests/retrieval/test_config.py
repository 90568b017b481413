import tomllib
from pathlib import Path

import numpy as np
import pytest

from threei.core.errors import InputError
from threei.formats.products.config_file import load_config
from threei.retrieval.config import EDITIONS, config_from_table, edition_config


def load(tmp_path, text, edition=None):
    (tmp_path / "c.toml").write_text(text, encoding="utf-16")
    return load_config(tmp_path / "c.toml", edition)


def test_the_editions_differ_as_the_papers_do():
    old, new = edition_config("1988"), edition_config("1989")
    assert load_config().edition == "modern"
    assert (old.boxes.mapping, new.boxes.mapping, load_config().boxes.mapping) == ("wide", "limited", "optimal")
    assert (old.screening.rain_test, new.screening.rain_test) == (False, True)
    assert (old.classic.exact_covariances, new.classic.exact_covariances) == (False, True)


@pytest.mark.parametrize("edition", EDITIONS)
def test_a_configuration_reads_back_from_its_text(tmp_path, edition):
    config = config_from_table({"forecast": {"microwave_limits": [1, 2, 3.5]}}, edition)
    assert load(tmp_path, config.text) == config != edition_config(edition)


def test_the_file_overlays_its_edition_and_the_argument_overrides_the_edition(tmp_path):
    text = "edition = 1988\n[boxes]\nmapping_radius = 300"
    assert (load(tmp_path, text).boxes.mapping, load(tmp_path, text).boxes.mapping_radius) == ("wide", 300.0)
    assert (load(tmp_path, text, "1989").boxes.mapping, load(tmp_path, text, "1989").edition) == ("limited", "1989")
    assert load(tmp_path, "") == edition_config()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[boxes]\noversampel = true", "unknown key boxes.oversampel; did you mean boxes.oversample?"),
        ("oversample = true", "did you mean boxes.oversample?"),
        ("[screning]\nrain_test = true", "did you mean screening?"),
        ("editon = '1989'", "did you mean edition?"),
        ("[derived]\nzzz = 1", "known: gradient_radius, min_latitude"),
        ("edition = '1990'", "unknown edition"),
        ("boxes = 1", "must be a table"),
        ("boxes.oversample = 'yes'", "boxes.oversample: expected bool, got str"),
        ("boxes.mapping = 'best'", "one of 'wide'"),
        ("boxes.mapping_radius = true", "expected float, got bool"),
        ("boxes.mapping_radius = 5", "between 100 and 500"),
        ("screening.sea_albedo = nan", "screening.sea_albedo must lie between"),
        ("screening.coherence_spots = 2.5", "expected int, got float"),
        ("screening.coherence_spots = 0", "screening.coherence_spots must"),
        ("forecast.microwave_limits = [1, 2]", "expected array of length 3"),
        ("forecast.microwave_limits = [1, 2, '3']", "microwave_limits[2]: expected float"),
        ("boxes.excluded_channels = ['hirs21']", "unknown channel 'hirs21'"),
        ("format_version = 3", "newer threei"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(InputError) as raised:
        load(tmp_path, text)
    assert str(raised.value).startswith(f"{tmp_path / 'c.toml'}: ")
    assert cause in str(raised.value)


def test_a_dictionary_may_hold_numpy_values():
    config = config_from_table(
        {"boxes": {"mapping_radius": np.int64(300)}, "forecast": {"microwave_limits": np.ones(3)}}
    )
    assert (config.boxes.mapping_radius, config.forecast.microwave_limits) == (300.0, (1.0, 1.0, 1.0))


def test_the_example_in_the_manual_is_valid():
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text(encoding="utf-8")
    example = tomllib.loads(page.split("```toml\n")[1].split("```")[0])
    assert config_from_table(example).boxes.excluded_channels == ("hirs9",)
