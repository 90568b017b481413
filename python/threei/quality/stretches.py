"""Find the stretches of a pass that lie far from what the other channels, the other instruments and the map predict.

Each window of rows is tried as one more predictor in the pass's own regression, so a fault cannot hide by being learnt.
"""

from collections.abc import Mapping

import numpy as np

from threei.core.arrays import Array
from threei.instruments.instrument import instruments
from threei.quality import robust
from threei.quality.cells import METRE, ROW, Cells, covariance_of, even
from threei.quality.steps import SIGMAS, WEAK, Step

_LENGTHS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)  # rows; a slower swing is for the calibration
_MEMORY = 100  # rows, over which the weather's residuals stay alike
# Standard deviations, just beyond the most in 500 sound orbits: for a whole instrument, for a temperature channel, for
# one that the rest predicts poorly, and where there is hardly a rest.
_WHOLE, _SINGLE, _POOR, _BLIND = 6.8, 7.8, 12.5, 20.0
_STEP_WORTH, _END_WORTH = 0.55, 0.1  # of that: a step at one end of a window, by its strength; a gap or the pass's end
_ROUGH = 4.5  # times a cause's usual scatter across the scan
_TIE = 0.93  # of the best cause's evidence, from which another instrument may as well be at fault

Finding = tuple[str, slice, Array]  # the instrument, the rows, and (channel,) the offset in K


class Causes:
    """An error in each channel alone, and in all of an instrument's alike. Arrays end in (cause,)."""

    def __init__(self, cells: Cells) -> None:
        names, blocks, index, limits, sigmas = list(dict.fromkeys(cells.owner[:-2].tolist())), [], [], [], []
        for name in names:
            own = cells.owner == name
            blocks.append(np.eye(len(own))[:, own] @ robust.causes_among(own.sum()))
            index.append(np.append(cells.channel[own], -1))
            limits.append(np.append(cells.step[own], cells.step[own].min()))
            sigmas.append(np.where(cells.poor[own], _POOR, _SINGLE))
            sigmas.append(np.select([cells.poor[~own].all(), cells.poor[own].all()], [_BLIND, _POOR], _WHOLE))
        self.patterns, self.index, self.limit = np.hstack(blocks), np.hstack(index), np.hstack(limits)
        self.owner = np.repeat(names, list(map(len, index)))
        self.sigmas = np.maximum(np.hstack(sigmas), _BLIND * (len(cells.owner) < 10))
        # With temperature channels missing, weather that only they would explain passes for a fault of the others.
        full = np.array([(~robust.poorly_predicted(instruments()[name].channels)).sum() for name in names])
        lacking = full - [(~cells.poor[cells.owner == name]).sum() for name in names]
        self.margin = 1 + 1.5 * (lacking / np.maximum(full, 1)).max()


def _jumps(cells: Cells, causes: Causes, steps: Mapping[str, list[Step]]) -> tuple[Array, Array]:
    """(row + 1, cause): the step before each row in K, and over its limit; the second is 0 but for the clearest."""
    change = np.diff(cells.values, axis=0, prepend=cells.values[:1], append=cells.values[-1:])
    change[1:-1][(np.diff(cells.time) > 1.5 * ROW) | ~cells.whole[1:] | ~cells.whole[:-1]] = 0
    jump, error = robust.across(change, robust.estimators(np.linalg.inv(covariance_of(change)), causes.patterns))
    limit = np.maximum(SIGMAS * np.maximum(error, robust.spread(jump[1:][cells.whole].T)), causes.limit)
    strength = np.abs(jump) / limit * (causes.sigmas == _SINGLE)  # whose step it is, only its own lines can tell
    strength[strength < max(0.9, np.sort(strength.max(axis=1))[-12])] = 0
    for name, own in steps.items():
        for step in sorted(own, key=lambda step: step.strength.max())[-12:]:
            where, index = (cells.rows[name][step.line], causes.owner == name), causes.index[causes.owner == name]
            jump[where] = np.where(step.strength[index] > strength[where], step.residual[index], jump[where])
            strength[where] = np.maximum(strength[where], np.maximum(step.strength[index], step.torn))
    return jump, strength


def _windows(count: int, steps: Array, gaps: Array) -> Array:
    """(2, window) starts and stops: the short ones, any from a step, and those to an end of the pass."""
    found = [np.arange(0, count - size + 1, max(1, size // 4)) + np.array([[0], [size]]) for size in _LENGTHS]
    for these, those in ((steps, np.arange(count + 1)), (np.r_[gaps, :count:6], np.array([0, count]))):
        found.append(np.sort(np.reshape(np.meshgrid(these, those), (2, -1)), axis=0))
    start, stop = windows = np.hstack(found)
    return windows[:, (stop > start) & (stop - start <= np.where((start == 0) | (stop == count), 0.51, 0.8) * count)]


def _regress(cells: Cells, causes: Causes, covariance: Array, inside: Array, length: Array) -> tuple[Array, Array]:
    """(window, cause) the offset in K and its error, from the windows' lengths and their sums of the rows' levels."""
    count, inverse = len(cells.time), np.linalg.inv(covariance)
    information = (inverse @ causes.patterns * causes.patterns).sum(axis=0) / count
    residual = inside @ robust.estimators(inverse, causes.patterns)
    # What the other predictors leave of the window's own variance, and what it leaves of the residuals'.
    free = length - (length**2 + np.einsum("ij,ij->i", inside @ inverse, inside)[:, None]) / count
    free = np.maximum(free + residual**2 * information, 1e-3)
    left = np.maximum(1 / information - residual**2 / free, 1e-3) / cells.whole.sum()
    high = (inside[:, -1:] / length / METRE / 2500) ** 2  # high ground shows in the lowest channels, and not linearly
    return residual / free, np.sqrt(left * (1 + length / _MEMORY) * (1 + high * (causes.index >= 0)) / free)


def offset_stretches(cells: Cells, causes: Causes, steps: Mapping[str, list[Step]], prior: Array) -> list[Finding]:
    """The stretch that is most surely offset, if any is; in two instruments if either may be at fault."""
    level, count = even(cells.values).mean(axis=1), len(cells.time)
    level -= level.mean(axis=0)
    jump, strength = _jumps(cells, causes, steps)
    marked = strength > np.where(causes.sigmas < _POOR, WEAK, 1)
    edge = marked.sum(axis=1) > 0
    gaps = np.flatnonzero(cells.whole)[np.diff(cells.time[cells.whole], prepend=cells.time[0]) >= robust.REACH]
    gaps -= np.diff(cells.time)[gaps - 1] < robust.REACH  # the instruments need not resume in the same row
    if len(gaps) > count / 8:  # among scraps, one odd atmosphere would pass for a fault
        return []
    start, stop = _windows(count, np.flatnonzero(edge), gaps)
    total = np.cumsum(np.vstack([0 * level[0], level]), axis=0)
    inside, length = total[stop] - total[start], (stop - start)[:, None]
    size, error = _regress(cells, causes, cells.covariance + prior, inside, length)
    polar = np.interp(np.abs(np.nan_to_num(cells.latitude[(start + stop) // 2, None])), [45, 60], [0, 0.3])
    error *= 1 + polar * (length <= _LENGTHS[-1])  # the edge of the polar vortex looks most like a fault

    least = causes.limit * np.where(marked[start] | marked[stop], 0.95, np.where(length > 32, 1.6, 1.3))
    evidence = np.where(np.abs(size) > least, (np.abs(size) - causes.limit / 3) / error / causes.sigmas, 0)
    evidence /= causes.margin
    evidence = np.minimum(evidence, np.sqrt(evidence))  # once a level is sure, steps tell better where it ends
    ends = np.isin(np.arange(count + 1), [0, count, *gaps]) | edge
    stepped, closed = edge[start] | edge[stop], (ends[start] & ends[stop])[:, None]
    evidence += _END_WORTH * closed
    for end, sign in ((start[stepped], 1), (stop[stepped], -1)):
        # The level must bear the step out or, where it tells little, not gainsay it.
        slack = np.maximum(0.6 * np.abs(jump[end]), error[stepped] * causes.sigmas / 3 * (strength[end] > 1.5))
        agrees = (np.abs(sign * size[stepped] - jump[end]) < slack) & marked[end]
        evidence[stepped] += agrees * _STEP_WORTH * np.minimum(strength[end], 2.2) * np.where(closed[stepped], 1, 0.3)
    if not evidence.max() >= 1:
        return []

    window, cause = np.unravel_index(evidence.argmax(), evidence.shape)
    first, last, error = start[window], stop[window], error[window]
    shift = inside[window] / (last - first) / (1 - (last - first) / count)
    inverse = np.linalg.inv(cells.covariance + prior - np.outer(shift, inside[window]) / count)
    weights = robust.estimators(inverse, causes.patterns)
    # A smooth fault reaches as far as the residual keeps its sign and a part of its size.
    gain = np.sign(size[window, cause]) * level @ weights[:, cause]
    outside = np.delete(gain, np.s_[first:last])
    gain -= np.median(outside) + np.hypot(causes.limit[cause] / 3, robust.spread(outside - np.median(outside)))
    sides = gain[:first][::-1], gain[last:]
    before, after = (np.append(0, side[: 3 * (last - first)].cumsum()).argmax() for side in sides)
    first, last = first - (before + 1) * (not ends[first]), last + (after + 1) * (not ends[last])
    rows = slice(first * cells.whole[1 : max(first, 0)].any(), last if cells.whole[last + 1 :].any() else count)
    findings, blame = [], evidence[window] if stepped[window] else evidence[window] ** 2 * causes.sigmas
    residual, tolerance = shift @ weights, np.maximum(error * np.minimum(causes.sigmas, _POOR), causes.limit) / 2
    for name in dict.fromkeys(causes.owner[blame >= _TIE * blame[cause]].tolist()):
        own, columns = causes.owner == name, cells.owner == name
        offset, among = np.zeros(len(instruments()[name].channels)), inverse[np.ix_(columns, columns)]
        offset[causes.index[own][:-1]] = robust.fewest_causes(residual[own], among, error[own], tolerance[own])
        for step in steps[name]:  # which shows the channels more clearly
            clear = step.strength.max() > 1 or (own[cause] and step.strength[causes.index[cause]] > WEAK)
            if (row := cells.rows[name][step.line]) in (first, last) and clear and not step.torn:
                offset = step.size if row == first else -step.size
        if own[cause] and causes.index[cause] >= 0 and not offset[causes.index[cause]]:
            offset[causes.index[cause]] = size[window, cause]
        findings.append((name, rows, offset))
    return findings


def rough_stretches(cells: Cells, causes: Causes) -> list[Finding]:
    """The stretch in which a cause's residuals scatter most across the scan: it is noisy, or shows another scene."""
    scatter = 2.85 * robust.across(cells.values, robust.estimators(np.linalg.inv(cells.covariance), causes.patterns))[1]
    least = causes.limit * np.select([causes.sigmas == _BLIND, causes.sigmas == _POOR], [np.inf, 3], causes.limit / 2)
    limit = np.maximum(_ROUGH * robust.quantile(scatter[cells.whole].T, 0.3), least)
    high = np.hypot(1, cells.values[..., -1].max(axis=1) / METRE / 3000)
    gain = np.log(np.maximum(scatter.T / limit[:, None] / high, 0.3))
    evidence, cause = max((robust.best_run(own)[0] if own.max() > 0 else 0, index) for index, own in enumerate(gain))
    name, index, (_, start, stop) = causes.owner[cause], causes.index[cause], robust.best_run(gain[cause] + 0.4)
    channels = (np.arange(len(instruments()[name].channels)) == index) | (index < 0)
    return [(name, slice(start, stop), channels)] if evidence > 4 else []
