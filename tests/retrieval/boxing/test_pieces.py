from dataclasses import replace

import numpy as np
import pytest

from support.orbit import make_pass
from threei.core.soundings import Variable
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing import pieces
from threei.retrieval.boxing.boxes import box_means, make_boxes
from threei.retrieval.boxing.layout import some_lines
from threei.retrieval.config import config_from_table

SWATH = make_pass(periods=420)
SLOTS = np.rint((SWATH.hirs.time - SWATH.hirs.time[0]) / 6.4)


def rows(swath, config):
    boxes = make_boxes(swath, config)
    msu2 = box_means(boxes.spots.brightness_temperature[..., 20], boxes.members)
    found = {"time": boxes.time, "latitude": boxes.latitude, "msu2": msu2}
    return {name: Variable(("row", "column"), values.reshape(-1, 20), {}) for name, values in found.items()}


@pytest.mark.parametrize("oversample", [False, True])
@pytest.mark.parametrize("edition", ["1989", "modern"])
@pytest.mark.parametrize("lost", [SLOTS < 0, (SLOTS > 50) & (SLOTS < 330)], ids=["whole", "gap"])
def test_pieces_have_the_boxes_of_the_whole(monkeypatch, edition, oversample, lost):
    monkeypatch.setattr(pieces, "_LINES", 50)
    config = config_from_table({"boxes": {"oversample": oversample}}, edition)
    swath = replace(SWATH, hirs=some_lines(SWATH.hirs, ~lost))
    parts = pieces.pieces(swath, find_platform("NOAA-9"), config.boxes)
    assert len(parts) > 2
    found = pieces.joined(part.own_rows(rows(part.swath, config)) for part in parts)
    for name, expected in rows(swath, config).items():
        np.testing.assert_allclose(found[name].values, expected.values, rtol=0, atol=1e-8, err_msg=name)


def test_a_figure_of_each_piece_is_averaged_where_it_exists():
    parts = [{"bias": Variable(("channel",), np.array(bias), {})} for bias in ([1, 2, np.nan], [3, np.nan, np.nan])]
    np.testing.assert_array_equal(pieces.joined(parts)["bias"].values, [2, 2, np.nan])
