"""What a bias is made of, and how large each term is expected to be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threei.core.arrays import Array
from threei.core.deltas import AIR_MASSES
from threei.forward.model import ForwardModel, States
from threei.instruments.channels import ChannelSet
from threei.library.atmospheres import Library
from threei.retrieval.modern.health import daytime_glow, usual_bias

SCAN = ("tilt", "bow", "cubic", "quartic")
ORBIT = ("orbit_sine", "orbit_cosine", "latitude")
PREDICTORS = ("offset", "gain", "daylight", *SCAN, *ORBIT)
GAIN_UNIT = 20.0  # K of brightness temperature over which the gain is counted

# Standard deviations in K, for the infrared and the microwave. They follow the departures of real instruments from
# the backgrounds of weather models: of HIRS/2 and MSU in NOAA's reanalysis, and of HIRS/4 and AMSU-A in operations.
_OFFSET = (1.6, 1.1)  # times `usual_bias`
_WHOLE_INSTRUMENT = (0.6, 0.25)
_GAIN = (0.15, 0.1)
_ACROSS = (0.2, 0.45)  # of tilt and bow; the finer terms have a third of it
_ACROSS_ALL = 0.7  # times those, of a whole instrument, whose side lobes see the spacecraft on one side
_AROUND = (0.1, 0.15)  # of an instrument, and of each oxygen channel, as the sun heats it around the orbit
_AIR_MASS = 0.3
# A shifted microwave passband errs by the lapse rate, and so by more in the tropics than at the poles, as NOAA-15's
# AMSU-A 6 does. No gain can follow that, since such a channel is about as warm everywhere.
_SHIFT, _LAPSE = 0.6, 0.6  # K; and the share of it that is added at the equator and taken away at the poles
# What the model of the sea's emissivity would give, in a window. Real AMSU-A reads 1.5 to 4 K above ours.
_SURFACE, _SOUNDING_SHARE = (0.15, 2.0), 0.25
_MODEL = 0.1  # times a channel's `model_error`: what the forward model alone would give
# What is left of large biases moves the soundings by more than its posterior foretells, since the first guess
# follows it too. On simulated instruments, the excess is about the offsets' size over the usual one, up to this.
_UNMEASURED = 0.5


def usual_offset(channels: ChannelSet) -> Array:
    """(channel,) K."""
    return np.where(channels.infrared, *_OFFSET) * usual_bias(channels)


def widening_of(offsets: Array, channels: ChannelSet, seen: Array) -> float:
    """The factor on the errors of `offsets`, (channel,) K, that were found with no profiles to go by."""
    sizes = (offsets / usual_offset(channels))[seen & channels.having("temperature")]
    return 1 + float(min(np.sqrt(np.square(sizes).sum() / max(len(sizes), 1)), _UNMEASURED))


def scan_terms(position: Array) -> Array:
    """(..., term), at places from -1 to 1 across the scan: x, x² - 1/3, and Legendre's third and fourth."""
    return np.polynomial.legendre.legvander(position, len(SCAN))[..., 1:] * [1, 2 / 3, 1, 1]


def pivots(model: ForwardModel, library: Library) -> Array:
    """(channel,) K: where the gain adds nothing. It is the library's mean atmosphere, whatever the pass."""
    temperature = library.temperature.mean(axis=0, keepdims=True)
    states = States(
        temperature=temperature,
        water_vapour=library.water_vapour.mean(axis=0, keepdims=True),
        ozone=library.ozone.mean(axis=0, keepdims=True),
        surface_pressure=1000.0,
        skin_temperature=temperature[:, -3],
        zenith_angle=35.0,
        co2=380.0,
        emissivity=np.where(model.platform.channels.infrared, 0.98, 0.75),
    )
    return model.clear(states)[0].round()


def predictors(gain: Array, sun: Array, position: Array, orbit: Array, air_mass: Array | None = None) -> Array:
    """(box, predictor, channel), in the order of `PREDICTORS`, and then one for each air mass if that is given.

    `gain` is (box, channel): the brightness temperature less the pivot, in K. `orbit` is as `orbit_angles` gives it.
    """
    masses = [] if air_mass is None else [air_mass[:, None] == np.arange(len(AIR_MASSES))]
    plain = np.column_stack([np.ones((len(sun), 2)), np.sqrt(sun), scan_terms(position), orbit, *masses])
    values = np.repeat(plain.astype(np.float32)[..., None], gain.shape[1], axis=2)
    values[:, PREDICTORS.index("gain")] = np.nan_to_num(gain) / GAIN_UNIT
    return values


@dataclass(frozen=True)
class Terms:
    """The independent parts of one platform's biases. Arrays are (term,) unless they say otherwise.

    The first are the offsets of each channel, and the next those of each whole instrument.
    """

    basis: Array  # (predictor, channel, term): the coefficients that 1 K of each term gives
    size: Array  # K: the usual standard deviation of an instrument's own part, which has long tails
    least: Array  # K: that of the forward model's part
    group: Array  # twice the instrument, plus 1 unless it is an offset: these are large or small together
    offsets: int  # how many are offsets

    @classmethod
    def of(cls, model: ForwardModel, air_mass: bool = False) -> "Terms":
        channels, names = model.platform.channels, list(model.platform.instruments)
        owner = np.array([names.index(row.instrument) for row in channels.rows])
        single, whole = np.eye(len(channels)), owner[:, None] == np.arange(len(names))
        modelled, glow = _MODEL * channels.column("model_error"), daytime_glow(model)

        def by_kind(sizes: tuple[float, float]) -> Array:
            return np.where(channels.infrared, *sizes)

        # Each is a predictor, the channels (channel, term) that its terms move, and their two sizes by channel.
        sounding = np.where(channels.having("temperature"), _SOUNDING_SHARE, 1)
        of_surface = by_kind(_SURFACE) * channels.having("surface") * sounding
        across, lit = by_kind(_ACROSS), single[:, glow > 0]
        shifted = np.flatnonzero(channels.microwave & channels.having("temperature"))
        parts: list[tuple[int, Array, Array, Array]] = [
            (0, single, usual_offset(channels), np.hypot(modelled, of_surface)),
            (0, whole, by_kind(_WHOLE_INSTRUMENT), 0 * modelled),
            (PREDICTORS.index("gain"), single, by_kind(_GAIN), 0.2 * modelled),
            (PREDICTORS.index("daylight"), lit, 0 * glow, glow),
            (PREDICTORS.index("tilt"), single, across, 0.2 * modelled),
            (PREDICTORS.index("bow"), single, across, 0.5 * modelled),
            *((PREDICTORS.index(name), single, across / 3, 0.1 * modelled) for name in SCAN[2:]),
            *((PREDICTORS.index(name), whole, _ACROSS_ALL * across, 0 * modelled) for name in SCAN[:3]),
            *((PREDICTORS.index(name), whole, by_kind(_AROUND), 0 * modelled) for name in ORBIT[:2]),
            *((PREDICTORS.index(name), single[:, shifted], by_kind(_AROUND), 0 * modelled) for name in ORBIT[:2]),
        ]
        count = len(PREDICTORS) + air_mass * len(AIR_MASSES)
        parts += [(index, single, 0 * across, _AIR_MASS + 0 * across) for index in range(len(PREDICTORS), count)]
        basis, size, least, group = [], [], [], []
        for predictor, moved, own, of_model in parts:
            first = moved.argmax(axis=0)
            basis.append(np.multiply.outer(np.arange(count) == predictor, moved))
            size.append(own[first])
            least.append(of_model[first])
            group.append(2 * owner[first] + (predictor > 0))
        shift = (np.arange(count) == 0) + _LAPSE * (np.arange(count) == PREDICTORS.index("latitude"))
        basis.append(np.multiply.outer(shift, single[:, shifted]))
        size.append(np.full(len(shifted), _SHIFT))
        least.append(np.zeros(len(shifted)))
        group.append(2 * owner[shifted])
        return cls(
            basis=np.concatenate(basis, axis=2, dtype=float),
            size=np.concatenate(size),
            least=np.concatenate(least),
            group=np.concatenate(group),
            offsets=len(channels) + len(names),
        )

    @property
    def flat(self) -> Array:
        """`basis` as (predictor × channel, term)."""
        return self.basis.reshape(-1, len(self.size))

    def summed(self, values: Array) -> Array:
        """(term, ...): the transposed `basis` times `values`, (predictor, channel, ...). Most terms have one entry."""
        term, predictor, channel = self._entries
        entries = (values[predictor, channel].T * self.basis[predictor, channel, term]).T
        return np.add.reduceat(entries, np.searchsorted(term, np.arange(len(self.size))))

    @cached_property
    def _entries(self) -> tuple[Array, ...]:
        return np.nonzero(self.basis.transpose(2, 0, 1))
