"""Giving each group of eight bits the place in the code that suits its strength.

A group's SNR is in proportion to its squared norm, which its message shows to anyone. So both sides can rank the groups
alike, with no further message. Bob's bits are uniform, and a public reordering tells Eve nothing about them.
"""

import numpy as np
from numba import types

from ...common.simd.floats import widen_to_int32
from ...common.simd.special import prefetch
from ...common.simd.target import inlined, kernel
from ...common.simd.vectors import loader, sum_of_lanes
from .rotation import DIMENSIONS

# A strength is the exponent of the squared norm as a float32, and the top six bits of its fraction.
_DROPPED_BITS = 17
_STRENGTHS = 1 << (31 - _DROPPED_BITS)
_RANKS_AHEAD = 16
_load_group = loader(types.int16, DIMENSIONS)


@inlined
def _strength(message: np.ndarray, group: int) -> np.uint32:
    values = widen_to_int32(_load_group(message, DIMENSIONS * group))
    return np.float32(sum_of_lanes(values * values)).view(np.uint32) >> _DROPPED_BITS


@kernel
def _sort_by_counting(message: np.ndarray, by_need: np.ndarray, next_ranks: np.ndarray, places: np.ndarray) -> None:
    for group in range(len(places)):
        places[group] = _strength(message, group)
    # In one loop, each count would wait for its strength.
    for strength in places:
        next_ranks[strength] += 1
    weaker = 0
    for level in range(_STRENGTHS):
        weaker, next_ranks[level] = weaker + next_ranks[level], weaker
    for group in range(len(places)):
        strength = places[group]
        rank = next_ranks[strength]
        next_ranks[strength] = rank + 1
        places[group] = by_need[rank]
        prefetch(by_need, rank + _RANKS_AHEAD)


def ranked_places(message: np.ndarray, by_need: np.ndarray) -> np.ndarray:
    """Return for each group of an int16 message its byte of the word, as uint32.

    by_need has as many uint32 bytes as there are groups. The weakest group gets the first, and ties keep their order.
    """
    places = np.empty(len(by_need), np.uint32)
    _sort_by_counting(message, by_need, np.zeros(_STRENGTHS, np.uint32), places)
    return places


@kernel
def put_in_places(bits: np.ndarray, places: np.ndarray, word: np.ndarray) -> None:
    """Set word[places] = bits, for uint8, in half the time that NumPy takes."""
    for group in range(len(places)):
        word[places[group]] = bits[group]


@kernel
def take_from_places(word: np.ndarray, places: np.ndarray, bits: np.ndarray) -> None:
    """Set bits = word[places], for uint8, in half the time that NumPy takes."""
    for group in range(len(places)):
        bits[group] = word[places[group]]
