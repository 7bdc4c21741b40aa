"""The order of the groups: that it is what it should be, and that Eve can work it out and gains nothing by it."""

import numpy as np
from cvqkd.protocol.releases import FEATURES, HIDDEN_GRID
from cvqkd.reconciliation.multidimensional.extended_code import RANKED, UNRANKED, build_extended
from cvqkd.reconciliation.multidimensional.ranking import ranked_places
from cvqkd.reconciliation.multidimensional.rotation import rotate
from desk import ROTATED, Desk
from hypothesis import given
from hypothesis import strategies as st
from octonions import implied_samples
from scipy.stats import chisquare
from twins import unpack


def plain_order(message):
    """From the weakest group up, by the first seven binary digits of the squared norm."""
    fractions, exponents = np.frexp((message.reshape(-1, 8).astype(int) ** 2).sum(axis=1).astype(np.float32))
    return np.lexsort((np.floor(128 * fractions), exponents))


@given(st.integers(0, 10**6), st.sampled_from([0.3, 30, 4096, 40_000]))
def test_the_weakest_groups_get_the_first_places(seed, deviation):
    random = np.random.default_rng(seed)
    message = random.normal(0, deviation, 4000).clip(-32768, 32767).astype(np.int16)
    by_need = random.permutation(500).astype(np.uint32)
    assert np.array_equal(ranked_places(message, by_need)[plain_order(message)], by_need)


def test_the_bits_are_uniform_at_every_rank():
    random = np.random.default_rng(0)
    bits, dither = random.integers(0, 256, 1 << 18, np.uint8), random.integers(0, 256, 1 << 21, np.uint8)
    message = rotate(random.normal(0, 4096, 1 << 21).astype(np.int16), bits, dither)
    ranks = ranked_places(message, np.arange(len(bits), dtype=np.uint32))
    assert chisquare(np.bincount(256 * (ranks >> 12) + bits)).pvalue > 1e-4


def test_the_order_follows_from_the_public_rotation_alone():
    desk = Desk(**ROTATED)
    plan = desk.sent("RotationCodePlan")[0].plan
    code, message = build_extended(plan.code), desk.sent("Rotation")[0].data.view(np.int16)
    assert desk.key and plan.code.construction == RANKED
    weakest = plain_order(message)[: plan.core_bytes]
    y = desk.carried[0][1].view(np.int16).reshape(-1, 2)[~unpack(desk.sent("Subset")[0].chosen).astype(bool)]
    implied = implied_samples(message.reshape(-1, 1, 8)[weakest])
    core = np.abs(implied - y.reshape(-1, 1, 8)[weakest]).sum(axis=2).argmin(axis=1).astype(np.uint8)
    syndrome = code.core.syndrome(core)
    assert np.array_equal(desk.sent("BlockParity")[0].data[: len(syndrome)], syndrome)


def test_an_older_bob_gets_the_construction_that_he_knows():
    desk = Desk(**ROTATED, features=FEATURES - {HIDDEN_GRID})
    assert desk.key and desk.sent("RotationCodePlan")[0].plan.code.construction == UNRANKED
