import os
import subprocess
import sys

import pytest

from threei import InputError
from threei.formats.isolation import Failure, isolated_map


def misbehave(how):
    os.write(2, b"noise from a library\n")
    if how == "abort":
        os.abort()
    while how == "spin":
        pass
    if how == "refuse":
        raise InputError("file: cause")
    return len(bytearray(1 << 30)) if how == "hoard" else 1 / how


def test_a_call_that_aborts_spins_or_hoards_costs_only_its_own_result(capfd):
    results = list(isolated_map(misbehave, [1, "abort", 2, "spin", "hoard", 0, 4], cpu_seconds=0.2, memory=1 << 27))
    assert results == [
        1,
        Failure("the decoder gave up", fatal=True),
        0.5,
        Failure("decoding does not end", fatal=True, hung=True),
        Failure("it declares more data than a sound file of its size can hold"),
        Failure("division by zero"),
        0.25,
    ]
    assert capfd.readouterr() == ("", "")


def test_an_input_error_comes_through():
    with pytest.raises(InputError, match="file: cause"):
        list(isolated_map(misbehave, ["refuse", "spin"], cpu_seconds=100, memory=1 << 27))


def test_a_lack_of_memory_under_the_users_own_limit_is_not_called_damage():
    code = """
import resource
from threei.formats.isolation import isolated_map
resource.setrlimit(resource.RLIMIT_AS, (1 << 29, 1 << 29))
list(isolated_map(bytearray, [1 << 30], cpu_seconds=5, memory=1 << 32))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr.endswith(b"MemoryError\n")
