"""The [boxes] table: how spots are gathered, and the microwave channels mapped onto them."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class BoxSettings:
    """The defaults are those of the modern edition."""

    oversample: bool = False  # make a row of boxes for every line (1988, section 2)
    microwave_alone: bool = True  # boxes also where HIRS is absent or dead; only the modern edition can use them
    mapping: Literal["wide", "limited", "optimal"] = "optimal"  # how the microwave is mapped onto HIRS's spots
    # km, for MSU; ours. The default bridges one lost line, and the papers give no figure.
    mapping_radius: float = field(default=230.0, metadata={"range": (100, 500)})
    excluded_channels: tuple[str, ...] = ()  # channels to treat as dead, such as "hirs9"


BOX_PRESETS = {
    "1988": BoxSettings(microwave_alone=False, mapping="wide", mapping_radius=350.0),
    "1989": BoxSettings(microwave_alone=False, mapping="limited", mapping_radius=280.0),  # 1989, 4 ii
    "modern": BoxSettings(),
}
