"""A forecast's temperature and humidity profiles as information about the modes."""

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Background
from threei.core.levels import PRESSURE
from threei.retrieval.modern.algebra.information import packed
from threei.retrieval.modern.basis import Basis
from threei.retrieval.modern.settings import ModernSettings

_DRIEST = 150.0  # hPa: above this a forecast's humidity is not to be trusted
_GROWTH = np.interp(np.log(PRESSURE), np.log([1, 30]), [3, 1])  # of its temperature's error in the stratosphere
_ROUGH = 0.25  # of its error, the part that differs from each level to the next, or that the modes cannot follow


def forecast_information(background: Background, boxes: slice | Array, basis: Basis, settings: ModernSettings) -> Array:
    """The information on each box's modes; 0 for a box that the forecast does not reach."""
    quantities = [(background.temperature[boxes], settings.forecast_temperature_error * _GROWTH)]
    if background.water_vapour is not None:
        log_vapour = np.where(PRESSURE > _DRIEST, np.log(background.water_vapour[boxes].clip(1e-7)), np.nan)
        quantities.append((log_vapour, np.full(len(PRESSURE), settings.forecast_humidity_error)))
    height = np.log(PRESSURE) / settings.forecast_error_depth
    apart = np.abs(height[:, None] - height)
    correlation = (1 + apart) * np.exp(-apart) + _ROUGH**2 * np.eye(len(height))
    count, modes = len(quantities[0][0]), len(basis.shapes)
    total = np.zeros((count, modes * (modes + 3) // 2), np.float32)
    for index, (values, error) in enumerate(quantities):
        reaches, kind = np.unique(np.isfinite(values), axis=0, return_inverse=True)
        for number, levels in enumerate(reaches):
            shapes, chosen = basis.synthesis[:, index, levels], kind.ravel() == number
            gain = np.linalg.solve((correlation * np.outer(error, error))[np.ix_(levels, levels)], shapes.T)
            total[chosen] += packed(shapes @ gain, (values[chosen] - basis.profiles[index])[:, levels] @ gain)
    return total
