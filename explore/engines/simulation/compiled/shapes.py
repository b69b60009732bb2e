"""Laws as compiled code sees them: a shape and a scale.

Laws of one shape differ only in how fast they use up the same standard age, so a change between them needs no
conversion. Shapes with no closed form are tabulated from `components.model.laws`, to about eight digits.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from components.model.laws import Const, Exponential, Floats, Law, Shifted, Uniform, Weibull
from explore.engines.kernel.jit.compiler import inline
from explore.engines.kernel.jit.records import Ints, Reals, Record, given

# The first two are also the numbers of their shapes.
EXPONENTIAL, FIXED, WEIBULL, UNIFORM, TABULATED = range(5)

LEAST_HAZARD = 1e-300

# A table has the logarithm of the age at even steps of asinh(log(hazard) / 8), for hazards from 1e-302 to 600.
STRETCH = 8.0
STEPS = 256
ORIGIN = 1321
_POINTS = 1510


class LawShapes(Record):
    """Each law as H(t) = H0(t / scale), with H0 the cumulative hazard of its shape. t / scale is the standard age."""

    laws: int
    law_shape: Ints = given("laws")
    law_scale: Reals = given("laws")
    shapes: int
    shape_form: Ints = given("shapes")
    shape_parameter: Reals = given("shapes")
    shape_location: Reals = given("shapes")  # the standard age at which its form begins
    first_point: Ints = given("shapes")
    shape_tables: int
    log_age: Reals = given(f"{_POINTS} * shape_tables")


@lru_cache(maxsize=256)
def _tabulate(law: Law) -> Floats:
    hazards = np.exp(STRETCH * np.sinh((np.arange(_POINTS) - ORIGIN) / STEPS))
    ages = law.age(hazards)
    log_ages = np.log(np.maximum(ages, 1e-304))
    rough = ~(np.abs(law.cumulative_hazard(ages) / hazards - 1) < 1e-9)  # far in a tail, `age` loses digits
    low, high = np.full(rough.sum(), -700.0), np.full(rough.sum(), 700.0)
    for _ in range(60):
        middle = (low + high) / 2
        young = law.cumulative_hazard(np.exp(middle)) < hazards[rough]
        low, high = np.where(young, middle, low), np.where(young, high, middle)
    log_ages[rough] = high
    return np.maximum.accumulate(log_ages)


def shape_fields(laws: Sequence[Law]) -> dict[str, Any]:
    """The fields of `LawShapes`."""
    numbers: dict[Law, int] = {Exponential(1.0): EXPONENTIAL, Const(1.0): FIXED}
    standards = [law.standard() for law in laws]
    law_shape = [numbers.setdefault(shape, len(numbers)) for shape, _ in standards]
    forms, parameters, starts = [EXPONENTIAL, FIXED], [0.0, 0.0], [0, 0]
    tables: list[Floats] = []
    locations = [shape.location if isinstance(shape, Shifted) else 0.0 for shape in numbers]
    for shape in list(numbers)[len(forms) :]:
        if isinstance(shape, Shifted):
            shape = Weibull(1.0, 1.0) if isinstance(shape.law, Exponential) else shape.law
        starts.append(len(tables) * _POINTS)
        parameters.append(shape.shape if isinstance(shape, Weibull) else shape.min if isinstance(shape, Uniform) else 0)
        forms.append(WEIBULL if isinstance(shape, Weibull) else UNIFORM if isinstance(shape, Uniform) else TABULATED)
        if forms[-1] == TABULATED:
            tables.append(_tabulate(shape))
    return {
        "laws": len(laws),
        "shapes": len(numbers),
        "shape_tables": len(tables),
        "law_shape": law_shape,
        "law_scale": [scale for _, scale in standards],
        "shape_form": forms,
        "shape_parameter": parameters,
        "shape_location": locations,
        "first_point": starts,
        "log_age": np.concatenate([[], *tables]),
    }


def interpolate(shapes: LawShapes, first: int, position: float) -> float:
    """The cubic through the four nearest points."""
    point = min(max(int(position), 1), _POINTS - 3)
    x, at = position - point, first + point
    table = shapes.log_age
    before, here, after, beyond = table[at - 1], table[at], table[at + 1], table[at + 2]
    second, third = after - 2 * here + before, beyond - 3 * (after - here) - before
    return here + x * (after - here + (x - 1) * (second / 2 + (x + 1) * third / 6))


@inline
def age_at(shapes: LawShapes, shape: int, hazard: float) -> float:
    """The standard age by which that hazard has accumulated."""
    return hazard if shape == EXPONENTIAL else shapes.shape_location[shape] + _other_age_at(shapes, shape, hazard)


def _other_age_at(shapes: LawShapes, shape: int, hazard: float) -> float:
    form, parameter = shapes.shape_form[shape], shapes.shape_parameter[shape]
    if form == FIXED:
        return 1.0
    if form == WEIBULL:
        return math.pow(hazard, 1 / parameter)
    if form == UNIFORM:
        return parameter - (1 - parameter) * math.expm1(-hazard)
    position = ORIGIN + STEPS * math.asinh(math.log(max(hazard, LEAST_HAZARD)) / STRETCH)
    return math.exp(interpolate(shapes, shapes.first_point[shape], min(position, _POINTS - 1.0)))


def hazard_at(shapes: LawShapes, shape: int, age: float) -> float:
    """The inverse of `age_at`, for any shape but FIXED."""
    form, parameter = shapes.shape_form[shape], shapes.shape_parameter[shape]
    age = max(age - shapes.shape_location[shape], 0.0)
    if form == EXPONENTIAL or age == 0:
        return age
    if form == WEIBULL:
        return math.pow(age, parameter)
    if form == UNIFORM:
        return -math.log1p(-min(max((age - parameter) / (1 - parameter), 0.0), 1.0))
    first, log_age = shapes.first_point[shape], math.log(age)
    if log_age <= shapes.log_age[first]:
        return 0.0
    low, high = 0, _POINTS - 1
    while high - low > 1:
        middle = (low + high) // 2
        if shapes.log_age[first + middle] < log_age:
            low = middle
        else:
            high = middle
    slope = shapes.log_age[first + high] - shapes.log_age[first + low]
    position = float(low)
    for _ in range(6):  # the chord is so near the cubic that each step gains two digits or more
        position = min(max(position + (log_age - interpolate(shapes, first, position)) / slope, low), high)
    return math.exp(STRETCH * math.sinh((position - ORIGIN) / STEPS))
