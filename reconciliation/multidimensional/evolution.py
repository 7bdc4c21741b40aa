"""Density evolution of flooding sum-product decoding for low-rate ensembles, a population at a time."""

import math
from collections.abc import Sequence

import numpy as np

from ..design.densities import CHECK, ENTROPIES, VARIABLE
from ..design.evolution import others_on_edge
from ..design.populations import MEMBERS, PopulationNode
from .channel import densities_by_rank
from .ensemble import Shape

# Below this entropy of a message, in bits, the few errors that may remain are the outer code's.
SETTLED_BITS = 1e-4
_LEAST_PROGRESS = 2e-5
_CORE_DEGREES = np.array([[2], [3]])
# A class of bits that is empty still needs a channel, and a weight that can be divided by.
_LEAST_SHARE = 1e-9


def _shares_of(amounts: np.ndarray) -> np.ndarray:
    return (amounts / amounts.sum(axis=0) + _LEAST_SHARE).astype(np.float32)


def _channels(snr: float, class_shares: np.ndarray, is_ranked: bool) -> np.ndarray:
    """Each class's densities, of shape (classes, POINTS, MEMBERS). Ranked classes go from weak to strong."""
    if not is_ranked:
        return densities_by_rank(snr, np.zeros(class_shares.shape), np.ones(class_shares.shape))
    ends = np.cumsum(class_shares + _LEAST_SHARE, axis=0)
    return densities_by_rank(snr, ends - class_shares - _LEAST_SHARE, ends)


def low_rate_iterations(shapes: Sequence[Shape], rates: Sequence[float], snr: float, budget: float) -> np.ndarray:
    """Return the flooding iterations of up to MEMBERS shapes of one kind, each at its rate in bits per quadrature.

    The last iteration is counted in part. The result is infinite where decoding stalls or passes the budget.
    """
    members = [shapes[index % len(shapes)] for index in range(MEMBERS)]
    core_rate, twos, twos_weight = np.array([(each.core_rate, each.twos, each.twos_weight) for each in members]).T
    rows = np.array([each.row_shares for each in members]).T
    core_share = np.resize(rates, MEMBERS) / core_rate
    columns = np.array([twos, 1 - twos])
    channels = _channels(snr, np.vstack([core_share * columns, (1 - core_share) * rows]), shapes[0].is_ranked)
    weights = np.array([twos_weight, np.ones(MEMBERS)])
    row_edges = rows * np.arange(1, len(rows) + 1)[:, None]
    extension_degrees = weights / (columns * weights).sum(axis=0) * row_edges.sum(axis=0) * (1 / core_share - 1)
    core_others = np.array([[*map(others_on_edge, (3 - twos) / (1 - core_rate))]])
    core_edges, extension_edges, row_edges = map(_shares_of, (columns * _CORE_DEGREES, columns * weights, row_edges))
    heavier_edges = np.cumsum(row_edges[::-1], axis=0)[::-1]

    check = PopulationNode(CHECK)
    variable = PopulationNode(VARIABLE)
    to_core = (core_edges[:, None] * channels[:2]).sum(axis=0)
    to_extension = (extension_edges[:, None] * channels[:2]).sum(axis=0)
    iterations = np.full(MEMBERS, math.inf)
    previous = np.full(MEMBERS, 2.0)
    is_going = np.ones(MEMBERS, bool)
    for iteration in range(1, int(budget)):
        (from_core,) = check.powers(to_core, core_others)
        # By Horner's rule, from the heaviest rows down.
        from_extension = channels[-1]
        for lighter in range(len(rows) - 2, -1, -1):
            heavier = heavier_edges[lighter + 1] * check.combine(from_extension, to_extension)
            from_extension = (heavier + row_edges[lighter] * channels[2 + lighter]) / heavier_edges[lighter]
        # Each class's belief short of one message of each type.
        to_twos, to_threes = variable.powers(from_extension, np.maximum(extension_degrees - 1, 0))
        twos_belief = variable.combine(variable.combine(channels[0], to_twos), from_core)
        threes_belief = variable.combine(
            variable.combine(channels[1], to_threes), variable.combine(from_core, from_core)
        )
        to_core = variable.combine(core_edges[0] * twos_belief + core_edges[1] * threes_belief, from_extension)
        to_extension = variable.combine(
            extension_edges[0] * twos_belief + extension_edges[1] * threes_belief, from_core
        )

        entropy = ENTROPIES @ to_core
        done = is_going & (entropy < SETTLED_BITS)
        iterations[done] = iteration - np.log(SETTLED_BITS / entropy[done]) / np.log(previous[done] / entropy[done])
        is_going &= ~done & (entropy < previous * (1 - _LEAST_PROGRESS))
        previous = entropy
        if not is_going.any():
            break
    return iterations[: len(shapes)]
