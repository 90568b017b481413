"""Pictures as files. Matplotlib is optional, so nothing here imports it before it is needed."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from threei.core.arrays import FilePath
from threei.core.errors import InputError, require_extra
from threei.core.output import atomic_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS = {"font.size": 9, "axes.linewidth": 0.6, "axes.axisbelow": False, "text.parse_math": False}


def check_picture(path: FilePath | None) -> None:
    """Refuse, before the work, a picture that cannot be made."""
    if path is not None and Path(path).suffix.lower() not in (".png", ".jpg", ".jpeg", ".pdf", ".svg"):
        raise InputError(f"{path}: name it .png, .jpg, .pdf or .svg")
    require_extra("matplotlib", "plot", "plot")


def render(draw: Callable[[], "Figure"], path: FilePath | None, dpi: float = 130) -> "Figure":
    """Draw in the project's style. The file, if one is named, appears whole or not at all."""
    with require_extra("matplotlib", "plot", "plot").rc_context(_SETTINGS):
        figure = draw()
        if path is not None:
            with atomic_output(path) as partial:
                figure.savefig(partial, format=Path(path).suffix.lower()[1:], dpi=dpi)
    return figure
