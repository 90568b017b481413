from dataclasses import replace

import numpy as np
import pytest

from support.orbit import lines_of
from threei.formats.observations.cleaning import clean
from threei.formats.observations.reading import Reading
from threei.quality.checks import check_pass


class Trial:
    """A copy of a pass to damage in place, and what the checks make of it."""

    def __init__(self, swath, *instruments):
        self.platform = swath.platform
        self.sound = {name: scans for name, scans in swath.scans.items() if name in instruments or not instruments}
        self.scans = {name: lines_of(scans) for name, scans in self.sound.items()}
        for name, scans in self.scans.items():
            self.scans[name] = replace(scans, brightness_temperature=scans.brightness_temperature.astype(np.float32))

    def __getitem__(self, name):
        return self.scans[name].brightness_temperature

    def check(self):
        reading = clean("pass", Reading("swath file", self.platform, self.scans))
        self.scans = reading.scans
        return "; ".join([*reading.faults, *(cause for _, cause in check_pass(self.platform, self.scans))])

    def assert_lost(self, **where):
        """Exactly these values of each instrument are gone, and the rest are those of the sound pass."""
        for name, sound in self.sound.items():
            expected = sound.brightness_temperature.astype(np.float32)
            expected[where.get(name, np.s_[:0])] = np.nan
            assert np.array_equal(self[name], expected, equal_nan=True), name


@pytest.fixture(scope="session")
def trial():
    return Trial
