"""Radiosonde files written from arrays: IGRA 2, CSV and TEMP BUFR."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from threei.core import thermodynamics

STANDARD_LEVELS = np.array([1000.0, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10])
NOON = datetime(1987, 2, 1, 12, tzinfo=UTC).timestamp()


@dataclass
class Launch:
    """Levels from the surface up; NaN is missing."""

    pressure: np.ndarray
    temperature: np.ndarray
    dew_point: np.ndarray
    time: float = NOON
    latitude: float = 45.25
    longitude: float = -3.5
    number: int = 1

    @property
    def moment(self):
        return datetime.fromtimestamp(self.time, UTC)

    def levels(self):
        return zip(self.pressure, self.temperature, self.dew_point, strict=True)


def plain_launch(top=10.0, **changes):
    """Temperature linear in ln p up to 200 hPa and constant above, with a dew point 5 K lower."""
    pressure = np.append(1010.0, STANDARD_LEVELS[top <= STANDARD_LEVELS])
    temperature = np.round(15 + 43 * np.log(np.maximum(pressure, 200) / 1000), 1) + 273.15
    return Launch(pressure, temperature, temperature - 5, **changes)


def dew_point(water_vapour, pressure):
    logarithm = np.log(thermodynamics.vapour_pressure(water_vapour, pressure) / 6.112)
    return 273.15 + 243.12 * logarithm / (17.62 - logarithm)


def igra_text(launches):
    def tenths(value):
        return -9999 if np.isnan(value) else round(10 * value)

    lines = []
    for launch in launches:
        place = f"{round(launch.latitude * 1e4):7d} {round(launch.longitude * 1e4):8d}"
        lines.append(
            f"#ZZM{launch.number:08d} {launch.moment:%Y %m %d %H %H%M} {len(launch.pressure):4d} {'':17} {place}"
        )
        lines += [
            f"2{int(level == 0)} -9999 {round(p * 100):6d}B-9999 {tenths(t - 273.15):5d}A-9999 {tenths(t - dew):5d}"
            " -9999 -9999 "
            for level, (p, t, dew) in enumerate(launch.levels())
        ]
    return "\n".join(lines) + "\n"


def csv_text(launches):
    return "station,time,latitude,longitude,pressure,temperature,dew_point\n" + "".join(
        f"S{launch.number},{launch.moment:%Y-%m-%dT%H:%M:%SZ},{launch.latitude},{launch.longitude},{p},{t:.2f},{dew:.2f}\n"
        for launch in launches
        for p, t, dew in launch.levels()
    )


def temp_message(launches, compressed=False):
    """One message of sequence 3 09 052, a subset a launch, each with a level of wind shear after its profile."""
    import eccodes

    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in {"dataCategory": 2, "numberOfSubsets": len(launches), "compressedData": int(compressed)}.items():
        eccodes.codes_set(handle, key, value)
    distinct = launches[:1] if compressed else launches
    eccodes.codes_set_array(
        handle, "inputExtendedDelayedDescriptorReplicationFactor", [len(x.pressure) for x in distinct]
    )
    eccodes.codes_set_array(handle, "inputDelayedDescriptorReplicationFactor", [1] * len(distinct))
    eccodes.codes_set(handle, "unexpandedDescriptors", 309052)
    columns = {
        "blockNumber": lambda x: [7],
        "stationNumber": lambda x: [x.number],
        "latitude": lambda x: [x.latitude],
        "longitude": lambda x: [x.longitude],
        "pressure": lambda x: np.append(x.pressure, 333) * 100,
        "extendedVerticalSoundingSignificance": lambda x: [1 << 17] + [0] * len(x.pressure),
        "airTemperature": lambda x: x.temperature,
        "dewpointTemperature": lambda x: x.dew_point,
    } | {key: lambda x, key=key: [getattr(x.moment, key)] for key in ("year", "month", "day", "hour", "minute")}
    for key, column in columns.items():
        subsets = [np.nan_to_num(np.array(column(x), float), nan=eccodes.CODES_MISSING_DOUBLE) for x in launches]
        if compressed:
            for rank, values in enumerate(np.array(subsets).T, 1):
                eccodes.codes_set_double_array(handle, f"#{rank}#{key}", values.copy())
        else:
            eccodes.codes_set_double_array(handle, key, np.concatenate(subsets))
    eccodes.codes_set(handle, "pack", 1)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
