"""What the modern edition observes of each box: the warmest, middle and coldest tercile of its spots.

Radiance is linear in cloud amount, so a mean of spots is one field of view with their mean cloud.
"""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward import planck
from threei.forward.model import ForwardModel
from threei.instruments.channels import ChannelSet
from threei.instruments.geometry import scan_angles
from threei.instruments.instrument import instruments

TERCILES = 3
_ROWS, _LONGEST = 2, 110.0  # rows to each side over which curvature is taken, and the most seconds that they may span
_BEYOND_NOISE = 2.5  # times that of a spot
_RESOLVED = 75.0  # km: a footprint of this size loses about as much of a feature two boxes wide as it shows
_BEYOND_SCAN = 0.15  # K for each degree of scan angle past an instrument's last spot: about 0.6 K in 100 km


@dataclass(frozen=True)
class Groups:
    """Arrays are (box, tercile) unless they say otherwise, the warmest tercile first. NaN is missing."""

    brightness_temperature: Array  # (box, tercile, channel) K; the box's own, for a channel that resolves no cloud
    secant: Array  # of the satellite zenith angle
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    spread: Array  # K, of the window channel among the tercile's spots
    spots: Array  # (box,) how many went into the terciles, or else into the microwave's mean
    unresolved: Array  # (box, channel) K: the error from structure that is finer than a channel's footprint
    edge: Array  # (box, channel) K by which a microwave window changes from one box to the next

    def less(self, bias: Array) -> "Groups":
        """With K taken from the brightness temperatures. NaN leaves a value out."""
        return replace(self, brightness_temperature=(self.brightness_temperature - bias).astype(np.float32))


def tercile_shares(key: Array) -> Array:
    """(box, tercile, spot): each spot's share in each tercile's mean, by falling `key`. A spot can straddle two."""
    return fortran.threei_terciles.share_out(to_fortran(key, np.float32)).T


def group_spots(
    model: ForwardModel, brightness_temperature: Array, zenith_angle: Array, albedo: Array, members: Array
) -> Groups:
    """From spots of any shape, (..., channel) K and (...), and each box's `members` among them; -1 is none."""
    channels = model.platform.channels
    thermal = np.flatnonzero(channels.resolving_cloud & ~channels.having("sunlit") & ~channels.having("ozone"))
    clearest_first = thermal[np.lexsort((-channels.column("step")[thermal], ~channels.having("window")[thermal]))]
    means, traits, spots = fortran.threei_terciles.group_spots(
        planck.band_constants(model.wavenumber, model.band_offset, model.band_slope).T,
        channels.resolving_cloud,
        clearest_first + 1,
        to_fortran(brightness_temperature.reshape(-1, len(channels))),
        zenith_angle.ravel(),
        albedo.ravel(),
        to_fortran(members, np.int32),
    )
    secant, mean_albedo, spread = traits.T
    return Groups(
        brightness_temperature=means.T,
        secant=secant,
        albedo=mean_albedo,
        spread=spread,
        spots=spots,
        unresolved=np.zeros((len(spots), len(channels)), np.float32),
        edge=np.zeros((len(spots), len(channels)), np.float32),
    )


def curvature(values: Array, time: Array) -> Array:
    """(box, n): each box's values less the mean of those before and after it on the track, or 0 where there are none.
    `time` is (row, column).
    """
    rows, bent = values.reshape(*time.shape, values.shape[1]), np.zeros((*time.shape, values.shape[1]), np.float32)
    unbroken = (time[2 * _ROWS :] - time[: -2 * _ROWS] < _LONGEST)[..., None]
    bent[_ROWS:-_ROWS] = unbroken * (rows[_ROWS:-_ROWS] - (rows[2 * _ROWS :] + rows[: -2 * _ROWS]) / 2)
    return np.nan_to_num(bent).reshape(values.shape)


def with_unresolved(groups: Groups, channels: ChannelSet, time: Array) -> Groups:
    """A footprint wider than the box blurs a storm's core or a shower. What it still shows of one, as curvature along
    the track beyond the noise, tells how much it has lost.
    """
    sounding = np.flatnonzero(channels.microwave & channels.having("temperature"))
    bent = curvature(groups.brightness_temperature[:, 0, sounding], time)
    excess = np.maximum(bent**2 - (_BEYOND_NOISE * channels.column("noise")[sounding]) ** 2, 0)
    # Such features are deep, so what one channel shows is in them all. Ground that shows through is no feature.
    excess = excess[:, ~channels.having("surface")[sounding]].max(axis=1, initial=0)
    footprints = np.array([instruments()[row.instrument].footprint for row in channels.rows]) * channels.microwave
    unresolved = np.outer(np.sqrt(excess), (footprints / _RESOLVED) ** 2).astype(np.float32)
    return replace(groups, unresolved=unresolved)


def with_edges(groups: Groups, channels: ChannelSet, columns: int) -> Groups:
    """Antennas do not point quite alike, so the microwave's windows disagree at the edges of land, ice and cloud."""
    windows = channels.microwave & channels.having("surface") & ~channels.having("temperature")
    bright = groups.brightness_temperature[:, 0, windows].reshape(len(groups.spots) // columns, columns, windows.sum())
    steps = np.hypot(*np.gradient(np.pad(bright, ((1, 1), (1, 1), (0, 0)), "edge"), axis=(0, 1)))[1:-1, 1:-1]
    edge = np.zeros_like(groups.edge)
    edge[:, windows] = np.nan_to_num(steps).reshape(len(edge), windows.sum())
    return replace(groups, edge=edge)


def with_reach(groups: Groups, channels: ChannelSet, scan_position: Array) -> Groups:
    """A supplementary instrument with a narrower swath than HIRS's is extrapolated beyond its last spot."""
    last = np.array([scan_angles(row.instrument)[-1] if row.supplementary else np.inf for row in channels.rows])
    beyond = np.maximum(np.abs(scan_position[:, None]) * scan_angles("hirs")[-1] - last, 0)
    return replace(groups, unresolved=np.hypot(groups.unresolved, _BEYOND_SCAN * beyond, dtype=np.float32))
