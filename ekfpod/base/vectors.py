"""Three-vectors as tuples, which compiled code keeps in registers."""

import math

from ekfpod.base.arrays import Floats
from ekfpod.base.compiled import helper

Vector = tuple[float, float, float]


@helper
def row(array: Floats, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@helper
def direction(a: Vector) -> Vector:
    return scaled(a, 1.0 / length(a))
