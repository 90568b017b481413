import tomllib

import numpy as np

from threei.core.toml_text import toml_text


def test_tables_read_back_and_lists_keep_to_one_line():
    table = {"odd": 'a[\n,\n]"', "rows": [[1.5, 2], []], "b": {"c d": {"e": [{"f": [1, 2]}]}}}
    assert tomllib.loads(toml_text(table)) == table
    assert toml_text({"a": np.eye(2), "b": np.float64(2), "c": None}) == "a = [[1.0, 0.0], [0.0, 1.0]]\nb = 2.0\n"
