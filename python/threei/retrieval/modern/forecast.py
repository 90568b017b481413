"""The temperature and humidity profiles of a forecast, an analysis or a radiosonde, as information about the modes."""

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Background
from threei.core.levels import PRESSURE
from threei.retrieval.modern.algebra.information import packed
from threei.retrieval.modern.basis import Basis
from threei.retrieval.modern.settings import ModernSettings

_DRIEST = 150.0  # hPa: above this a forecast's humidity is not to be trusted
_GROWTH = np.interp(np.log(PRESSURE), np.log([1, 30]), [3, 1])  # of its temperature's error in the stratosphere
_ERROR_DEPTH = 0.3  # in ln p, over which its errors are alike
_SHALLOW = 500.0  # hPa that count as 1 more of ln p: near the ground a misplaced inversion errs over a thin layer
_ROUGH = 0.25  # of its error, the part that differs from each level to the next, or that the modes cannot follow


def forecast_profiles(background: Background) -> Array:
    """(box, T or q, level), as `forecast_information` takes them."""
    vapour = background.temperature * np.nan if background.water_vapour is None else background.water_vapour
    return np.stack([background.temperature, vapour], axis=1, dtype=np.float32)


def forecast_information(profiles: Array, basis: Basis, settings: ModernSettings) -> Array:
    """The information on each box's modes, from profiles (box, T or q, level); 0 for a box where they are NaN."""
    log_vapour = np.where(PRESSURE > _DRIEST, np.log(profiles[:, 1].clip(1e-7)), np.nan)
    quantities = [
        (profiles[:, 0], settings.forecast_temperature_error * _GROWTH),
        (log_vapour, np.full(len(PRESSURE), settings.forecast_humidity_error)),
    ]
    height = (np.log(PRESSURE) + PRESSURE / _SHALLOW) / _ERROR_DEPTH
    apart = np.abs(height[:, None] - height)
    correlation = (1 + apart) * np.exp(-apart) + _ROUGH**2 * np.eye(len(height))
    count, modes = len(profiles), len(basis.shapes)
    total = np.zeros((count, modes * (modes + 3) // 2), np.float32)
    for index, (values, error) in enumerate(quantities):
        reaches, kind = np.unique(np.isfinite(values), axis=0, return_inverse=True)
        for number, levels in enumerate(reaches):
            shapes, chosen = basis.synthesis[:, index, levels], kind.ravel() == number
            gain = np.linalg.solve((correlation * np.outer(error, error))[np.ix_(levels, levels)], shapes.T)
            total[chosen] += packed(shapes @ gain, (values[chosen] - basis.profiles[index])[:, levels] @ gain)
    return total
