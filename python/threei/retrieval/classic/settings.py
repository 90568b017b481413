"""The [classic] table: the choices and thresholds of the editions 1988 and 1989.

Sections are those of Chedin (1988) unless a year is given. "Ours" marks a value that the papers leave open.
"""

from dataclasses import dataclass

from threei.errors import InputError


@dataclass(frozen=True)
class ClassicSettings:
    """The defaults are those of 1989. Temperatures are in K."""

    exact_covariances: bool = True  # 1989, 2; false: at nadir, from the closest element of a one-step search
    regression_clearing: bool = True  # 1989, 3; false: channels 3 and 4 by ψ differences
    assimilate_sst: bool = True  # 1989, 4 iii; false: the SST only replaces the first guess's (2.4)

    circle_widening: float = 0.25  # 2.3, α
    largest_circle: int = 40  # 2.3
    clearing_iterations: int = 1  # 2.4: "iterated once"

    def __post_init__(self) -> None:
        if self.largest_circle < 1:
            raise InputError("classic.largest_circle must be at least 1")


CLASSIC_PRESETS = {
    "1988": ClassicSettings(exact_covariances=False, regression_clearing=False, assimilate_sst=False),
    "1989": ClassicSettings(),
}
