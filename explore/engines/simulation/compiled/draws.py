"""Each timer's coming thresholds E = -ln U, and the standard ages at which it reaches them, drawn a block at a time.

A block's loops have no calls or branches, so the compiler runs several draws in each instruction, and no event has to
wait for a logarithm. A draw still depends only on its position in the timer's stream.
"""

import math

import numpy as np

from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.random_streams import uniform, uniform_at
from explore.engines.simulation.compiled.batch import BLOCK, HistoryBatch
from explore.engines.simulation.compiled.shapes import (
    EXPONENTIAL,
    FIXED,
    ORIGIN,
    STEPS,
    STRETCH,
    UNIFORM,
    WEIBULL,
    interpolate,
)

_SHORT_BLOCK = 8

_MANTISSA = 2**52 - 1
_ONE, _ROOT_OF_HALF, _TWO_TO_52 = (int(np.float64(value).view(np.int64)) for value in (1, 0.5**0.5, 2**52))
_ROUNDER = 1.5 * 2**52  # adding it leaves a number's nearest integer in the last bits
_LN_2 = math.log(2)


def discard_blocks(run: HistoryBatch) -> None:
    """Between two histories."""
    for timer in range(run.timers):
        run.drawn_until[timer], run.last_draws[timer] = 0, run.stream_position[timer]


@inline
def coming_length(run: HistoryBatch, timer: int) -> float:
    """The time that a quick timer is to run next. Whoever uses it up moves the stream on."""
    position = run.stream_position[timer]
    if position >= run.drawn_until[timer]:
        _draw_for_only_law(run, timer)
    return run.only_scale[timer] * run.drawn_age[BLOCK * timer + (position & (BLOCK - 1))]


@inline
def _draw_for_only_law(run: HistoryBatch, timer: int) -> None:
    _draw_block(run, timer, run.law_shape[run.only_law[timer]])


@inline
def draw_threshold(run: HistoryBatch, timer: int, shape: int) -> float:
    """Set the timer's `threshold` to its next draw, and give the standard age of that."""
    if run.stream_position[timer] < run.drawn_until[timer] and shape == run.drawn_shape[timer]:
        return _take(run, timer)
    return _draw_anew(run, timer, shape)


@inline
def _take(run: HistoryBatch, timer: int) -> float:
    position = run.stream_position[timer]
    at = BLOCK * timer + (position & (BLOCK - 1))
    age, hazard = run.drawn_age[at], run.drawn_hazard[at]
    run.stream_position[timer], run.threshold[timer] = position + 1, hazard
    return age


@inline
def _draw_anew(run: HistoryBatch, timer: int, shape: int) -> float:
    if shape == EXPONENTIAL and _block_end(run, timer) == 1:  # in a large model, most blocks are so never written
        run.threshold[timer] = -log(uniform(run, timer))
        return run.threshold[timer]
    _draw_block(run, timer, shape)
    return _take(run, timer)


@inline
def _block_end(run: HistoryBatch, timer: int) -> int:
    """The first blocks are short, for a timer that needed few draws in the last history."""
    position = run.stream_position[timer]
    needed = max(run.last_draws[timer], position + 1)
    return 1 if needed == 1 else _SHORT_BLOCK if needed <= _SHORT_BLOCK else (position & -BLOCK) + BLOCK


def _draw_block(run: HistoryBatch, timer: int, shape: int) -> None:
    hazards, ages, position = run.drawn_hazard, run.drawn_age, run.stream_position[timer]
    until = _block_end(run, timer)
    run.drawn_until[timer], run.drawn_shape[timer] = until, shape
    offset = BLOCK * timer - (position & -BLOCK)
    begin, end = offset + (position & -_SHORT_BLOCK), offset + until
    form, parameter = run.shape_form[shape], run.shape_parameter[shape]
    if form == FIXED:
        for at in range(begin, end):
            ages[at] = 1.0
        return
    key = run.stream_key[timer] ^ run.history_key
    for at in range(begin, end):
        hazards[at] = ages[at] = -log(uniform_at(key, at - offset))
    if form == EXPONENTIAL:
        return
    if form == UNIFORM:
        for at in range(begin, end):
            ages[at] = 1 - (1 - parameter) * uniform_at(key, at - offset)
        return
    factor = 1 / parameter if form == WEIBULL else 1 / STRETCH
    for at in range(begin, end):
        ages[at] = factor * log(ages[at])
    if form != WEIBULL:
        for at in range(begin, end):
            ages[at] = ORIGIN + STEPS * log(ages[at] + math.sqrt(ages[at] * ages[at] + 1))
        for at in range(begin, end):
            ages[at] = interpolate(run, run.first_point[shape], ages[at])
    location = run.shape_location[shape]
    for at in range(begin, end):
        ages[at] = location + exp(ages[at])


@inline
def log(x: float) -> float:
    """Of a positive normal number, to 15 digits: x = 2^n m with m near 1, and ln m = 2 artanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64) + (_ONE - _ROOT_OF_HALF)
    n = np.int64((bits >> 52) | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023)
    m = np.int64((bits & _MANTISSA) + _ROOT_OF_HALF).view(np.float64)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    low = 2 + s2 * (2 / 3) + s4 * (2 / 5 + s2 * (2 / 7))
    high = 2 / 9 + s2 * (2 / 11) + s4 * (2 / 13 + s2 * (2 / 15) + s4 * (2 / 17))
    return n * _LN_2 + s * (low + s4 * s4 * high)


@inline
def exp(x: float) -> float:
    """To 13 digits, with x held within ±700: 2^n times Taylor's series of what is left."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / _LN_2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN_2
    r2 = r * r
    r4 = r2 * r2
    low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power * (low + r4 * (middle + r4 * high))
