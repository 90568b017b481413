"""From steps in calibration to the lines that are wrong."""

from collections.abc import Callable

import numpy as np

from threei.core.arrays import Array
from threei.instruments.instrument import Instrument
from threei.quality.robust import present_channels
from threei.quality.steps import REACH, Step, find_steps

_SHORT = 260.0  # s: one HIRS calibration cycle
_UNDONE = 0.55  # of the larger of two steps: what may be left of their sum
_ROUNDS = 3  # of taking out faulty runs; a fault within a fault shows in the next

# Given a step (channel,) and the lines on either side: 1 if the later are wrong, -1 if the earlier, 0 if unknown.
Judge = Callable[[Array, slice, slice], int]


def miscalibrated(scanner: Instrument, time: Array, temperature: Array, judge: Judge) -> tuple[Array, Array]:
    """Masks (line, channel) of what is badly calibrated, and of what lies beside a step whose sides cannot be told.

    A faulty run lies between a step and the step back. Failing that, it ends at a gap or the end of the pass.
    """
    wrong, doubtful = np.zeros((2, len(time), temperature.shape[2]), dtype=bool)
    for _ in range(_ROUNDS):
        steps = [step for step in find_steps(scanner, time, temperature) if not _coast(scanner, step)]
        if not any(step.certain for step in steps):
            break
        found = np.zeros_like(wrong)
        edges = _edges(time, temperature)
        lone = _enclosed(steps, edges, found)
        if not found.any():
            lasting = [step for step in lone if not _short_side(step, edges, _SHORT / scanner.period, found)]
            _lasting(lasting, judge, found, doubtful)
        if not (found.any() or doubtful.any()):
            break
        wrong |= found
        temperature = np.where((found | doubtful)[:, None], np.nan, temperature)
    return wrong, doubtful & ~wrong


def _coast(scanner: Instrument, step: Step) -> bool:
    """A coast under the whole scan is a step, far the largest in the microwave channels that see the surface."""
    coastal, size = scanner.channels.microwave & scanner.channels.having("surface"), np.abs(step.size)
    return bool(size[coastal].max(initial=0) > 2 * size[~coastal].max(initial=0))


def _edges(time: Array, temperature: Array) -> list[Array]:
    """For each channel, the lines at which its unbroken stretches begin, and the end."""
    edges = []
    for present in present_channels(temperature).T:
        lines = np.flatnonzero(present)
        edges.append(np.concatenate([[0], lines[1:][np.diff(time[lines]) >= REACH], [len(time)]]))
    return edges


def _stretch(step: Step, edges: list[Array]) -> tuple[int, int]:
    own = edges[int(np.abs(step.response * (step.size != 0)).argmax())]
    following = np.searchsorted(own, step.before, side="right")
    return own[following - 1], own[following]


def _channels(step: Step) -> Array:
    """A step in more than two channels is the instrument's, and those that it could not be seen in go too."""
    return (step.size != 0) | (np.count_nonzero(step.size) > 2)


def _enclosed(steps: list[Step], edges: list[Array], wrong: Array) -> list[Step]:
    """Mark the lines between a step and the step back, the surest and shortest first. Returns the rest that last."""
    pairs = []
    for i, out in enumerate(steps):
        stop = _stretch(out, edges)[1]
        for j, back in enumerate(steps[i + 1 : i + 20], i + 1):
            sure = out.certain + back.certain
            if sure and back.after < stop and (out.size * back.size).any():
                left, *each = map(np.linalg.norm, (out.response + back.response, out.response, back.response))
                if left < _UNDONE * max(each):
                    pairs.append((-sure, back.after - out.after, i, j))
    free = set(range(len(steps)))
    for *_, i, j in sorted(pairs):
        if {i, j} <= free:
            free -= {i, j}
            out, back = steps[i], steps[j]
            sure_ones = [_channels(step) for step in (out, back) if step.certain]
            wrong[out.after : back.before + 1, np.any(sure_ones, axis=0)] = True
    return [steps[i] for i in sorted(free) if steps[i].lasts]


def _short_side(step: Step, edges: list[Array], longest: float, wrong: Array) -> bool:
    """Mark the lines between a step and the nearer end of its stretch, if those are few."""
    start, stop = _stretch(step, edges)
    before, after = step.before + 1 - start, stop - step.after
    if min(before, after) > longest:
        return False
    # Of two sides of much the same length either may be wrong, so both go.
    wrong[start if before < 2 * after else step.after : stop if after < 2 * before else step.after, _channels(step)] = (
        True
    )
    return True


def _lasting(steps: list[Step], judge: Judge, wrong: Array, doubtful: Array) -> None:
    """Each side of a step that is never undone reaches as far as the next such step in its channels."""
    for step in steps:
        cuts = [0, *(other.after for other in steps if (other.size * step.size).any()), len(wrong)]
        earlier = slice(max(cut for cut in cuts if cut < step.after), step.after)
        later = slice(step.after, min(cut for cut in cuts if cut > step.after))
        if verdict := judge(step.size, earlier, later):
            wrong[later if verdict > 0 else earlier, _channels(step)] = True
        else:
            doubtful[earlier.start : later.stop, _channels(step)] = True
