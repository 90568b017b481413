"""The product of one pass, in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from threei.core import writers
from threei.core.arrays import Array, FilePath
from threei.core.quality import Quality

FORMAT_VERSION = 1  # of product files
TIME_UNITS = "seconds since 1970-01-01 00:00:00"
NONE = "none"  # of an attribute that lists nothing
SELF_CALIBRATION = "self-calibration"  # in the attribute calibration_reference
FROM_THE_GROUND = ("water_layer", "temperature_layer")  # the lowest bound of these layers is nominal
# What the attributes and `summary` read.
SUMMARISED = ("time", "quality", "cloudy", "air_temperature", "effective_cloud_amount")


@dataclass(frozen=True)
class Variable:
    """Values with their dimensions and CF attributes. In floating-point values NaN is missing."""

    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, Any]

    @property
    def by_row(self) -> bool:
        return self.dimensions[:1] == ("row",)


@dataclass(frozen=True, repr=False)
class Record:
    """The variables and global attributes of a file. `record[name]` gives a variable's values."""

    variables: dict[str, Variable]
    attributes: dict[str, Any]

    def __getitem__(self, name: str) -> Array:
        return self.variables[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def to_netcdf(self, path: FilePath) -> None:
        """Write the file. It appears whole or not at all."""
        writers["Soundings.to_netcdf"](self, path)

    def to_xarray(self) -> Any:
        """As xarray would open its file, but `interp` takes `pressure` too."""
        return writers["Soundings.to_xarray"](self)


class Soundings(Record):
    """The variables and global attributes of a product file. `soundings["quality"]` gives the values.

    Boxes are (row, column). `time` is in seconds since 1970, `level` runs from the top down, `layer` from the
    bottom up.
    """

    def summary(self) -> dict[str, Any]:
        """The figures that `retrieve --json` prints. A box may be rejected for several reasons."""
        quality, attributes = self["quality"], self.attributes
        accepted = quality == 0
        reasons = {str(bit.name).lower(): int(np.count_nonzero(quality & bit)) for bit in Quality}
        temperature = self["air_temperature"][..., self["pressure"] == 500][accepted]
        temperature = temperature[np.isfinite(temperature)]
        clear = accepted & (self["cloudy"] == 0)
        # Without the infrared a box is treated as cloudy, though nothing is known of its sky.
        cloudy = accepted & ~clear & np.isfinite(self["effective_cloud_amount"])

        def listed(name: str, separator: str) -> list[str]:
            return [] if attributes.get(name, NONE) == NONE else attributes[name].split(separator)

        return {
            "platform": attributes["platform"],
            "instruments": listed("instrument", ", "),
            "missing_instruments": listed("missing_instruments", ", "),
            "edition": attributes["edition"],
            "start": attributes["time_coverage_start"],
            "end": attributes["time_coverage_end"],
            "calibrated": attributes["calibrated"] == "yes",
            "boxes": quality.size,
            "accepted": int(accepted.sum()),
            "clear": int(clear.sum()),
            "cloudy": int(cloudy.sum()),
            "sky_unknown": int((accepted & ~clear & ~cloudy).sum()),
            "rejected": {reason: count for reason, count in reasons.items() if count},
            "temperature_500": {
                name: round(float(statistic(temperature)), 1) if temperature.size else None
                for name, statistic in (("min", np.min), ("mean", np.mean), ("max", np.max))
            },
            "faults": listed("input_faults", "\n"),
        }

    def __repr__(self) -> str:
        try:
            figures = self.summary()
        except KeyError:  # a part of a product
            return f"Soundings of {', '.join(self.variables)}"
        lines = [
            "{platform}, {start} to {end}, edition {edition}, ".format(**figures)
            + ("with deltas" if figures["calibrated"] else "no deltas"),
            "{accepted} of {boxes} boxes accepted ({share:.0f} %)".format(
                **figures, share=100 * figures["accepted"] / max(figures["boxes"], 1)
            ),
        ]
        if figures["clear"] or figures["cloudy"]:
            unknown = ", {sky_unknown} of unknown sky" * bool(figures["sky_unknown"])
            lines[-1] += (": {clear} clear, {cloudy} cloudy" + unknown).format(**figures)
        if missing := ", ".join(figures["missing_instruments"]):
            lines.append(f"missing instruments: {missing}; retrieved from {', '.join(figures['instruments'])}")
        if figures["rejected"]:
            lines.append("rejected: " + ", ".join(f"{count} {reason}" for reason, count in figures["rejected"].items()))
        if figures["temperature_500"]["mean"] is not None:
            lines.append("temperature at 500 hPa: {min} to {max} K, mean {mean} K".format(**figures["temperature_500"]))
        return "\n".join(lines)
