"""The polynomial hash over GF(2⁶⁴) that checks blocks and confirms the whole string.

Two different strings of L words collide at a random point with probability at most L/2⁶⁴.
"""

import math

import numpy as np

from ..simd.target import kernel
from ..simd.vectors import lane_of, with_lane
from .field import load_elements, multiply, splat_element

POINT_BYTES = TAG_BYTES = 8
BLOCK_HASH_BYTES = 4
_BLOCK_BYTES = 32


@kernel
def _evaluate(blocks: np.ndarray, last_block: np.ndarray, point: np.uint64) -> np.uint64:
    """Σ word[i]·point^(L − i) over the L words of whole blocks, and then of one more block or of none."""
    powers = power = splat_element(1)
    for lane in range(3, -1, -1):
        power = multiply(power, splat_element(point))
        powers = with_lane(powers, lane, lane_of(power, 0))
    total = splat_element(0)
    for start in range(0, len(blocks), _BLOCK_BYTES):
        total = multiply(total, power) ^ load_elements(blocks, start)
    if len(last_block):
        total = multiply(total, power) ^ load_elements(last_block, 0)
    total = multiply(total, powers)
    return lane_of(total, 0) ^ lane_of(total, 1) ^ lane_of(total, 2) ^ lane_of(total, 3)


def polynomial_tags(octets: np.ndarray, points: bytes) -> bytes:
    """Return one tag for each 8-byte point, of a uint8 string that is padded with zeros to a multiple of 32 bytes."""
    whole = len(octets) - len(octets) % _BLOCK_BYTES
    last_block = np.zeros(_BLOCK_BYTES if whole < len(octets) else 0, np.uint8)
    last_block[: len(octets) - whole] = octets[whole:]
    tags = [_evaluate(octets[:whole], last_block, point) for point in np.frombuffer(points, "<u8")]
    return np.array(tags, "<u8").tobytes()


def block_hash(octets: np.ndarray, point: bytes) -> bytes:
    """A short check that only steers repairs. Correctness rests on the tags of the whole string."""
    return polynomial_tags(octets, point)[:BLOCK_HASH_BYTES]


def confirmation_points(string_bytes: int, epsilon_ec: float) -> int:
    """How many independent points bring the chance of a collision down to ε_EC."""
    words = 4 * max(1, math.ceil(string_bytes / _BLOCK_BYTES))
    return math.ceil(math.log2(epsilon_ec) / (math.log2(words) - 64))
