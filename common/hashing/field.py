"""GF(2⁶⁴) modulo x⁶⁴ + x⁴ + x³ + x + 1, four elements at a time."""

from numba import types

from ..simd.carryless import carryless_product
from ..simd.tracing import traced
from ..simd.vectors import Vector, loader, splatter

MODULUS = (1 << 64) | 0x1B
load_elements = loader(types.uint64, 4)
splat_element = splatter(types.uint64, 4)


@traced
def reduce(low: Vector, high: Vector) -> Vector:
    """Return the 128-bit polynomials high·x⁶⁴ + low modulo the field's polynomial."""
    # x⁶⁴ = (1 + x)(1 + x³); the bits that this pushes past 64 are folded in beforehand.
    high = high ^ (high >> 61) ^ (high >> 60)
    high = high ^ (high + high)
    return low ^ high ^ (high << 3)


@traced
def multiply(left: Vector, right: Vector) -> Vector:
    """Return the field products of two vectors of four elements."""
    low, high = carryless_product(left, right)
    return reduce(low, high)


def multiply_integers(left: int, right: int) -> int:
    """Return the field product of two Python integers. It is slow, and only sets up tables."""
    product = 0
    while right:
        if right & 1:
            product ^= left
        left = left << 1
        right = right >> 1
        if left >> 64:
            left ^= MODULUS
    return product
