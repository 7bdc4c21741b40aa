"""The rotation against plain octonions, and what its message gives away."""

import math

import numpy as np
import pytest
from cvqkd.reconciliation.decoding.arithmetic import WIDE
from cvqkd.reconciliation.multidimensional import ledger
from cvqkd.reconciliation.multidimensional.rotation import llr_scale, rotate, rotate_back, rotation_llrs
from desk import ROTATED, Desk
from hypothesis import given
from hypothesis import strategies as st
from octonions import BITS, STEP, UNITS, conjugate, implied_samples, product
from scipy.special import logsumexp
from scipy.stats import chisquare
from twins import unpack


@given(st.integers(0, 10**6))
def test_the_message_is_the_rounded_product_and_can_be_undone(seed):
    random = np.random.default_rng(seed)
    samples = random.normal(0, 4096, 80).astype(np.int16)
    bits, dither = random.integers(0, 256, 10, np.uint8), random.integers(0, 256, 80, np.uint8)
    exact = product((samples + (dither + 0.5) / 256 - 0.5).reshape(-1, 8), conjugate(UNITS[bits])).ravel() / STEP
    message = rotate(samples, bits, dither)
    assert np.abs(message - exact).max() <= 0.5 + 1e-9
    assert np.abs(rotate_back(message, bits) - samples).max() <= 3


def test_the_llrs_are_those_of_all_256_candidates():
    random, gain, variance = np.random.default_rng(0), 0.4, 3500.0**2
    x, message = random.normal(0, 4096, (2, 50, 8)).astype(np.int16)
    y = product(STEP * message[:, None, :].repeat(256, 1), UNITS[None].repeat(50, 0))
    likelihoods = -((y - gain * x[:, None, :]) ** 2).sum(axis=2) / (2 * variance)
    expected = [
        logsumexp(likelihoods[:, ~ones], axis=1) - logsumexp(likelihoods[:, ones], axis=1) for ones in BITS.T > 0
    ]
    llrs, places = np.empty(400, np.int16), random.permutation(50).astype(np.uint32)
    rotation_llrs(x.ravel(), message.ravel(), places, llr_scale(gain, variance), llrs)
    assert np.abs(llrs.reshape(50, 8)[places] - np.transpose(expected) * WIDE.units_per_nat).max() < 0.51


@given(st.integers(0, 10**6))
def test_the_llrs_hold_at_the_very_ends_of_the_range(seed):
    x, message = np.random.default_rng(seed).choice(np.array([-32768, 32767], np.int16), (2, 5, 8))
    llrs = np.empty((5, 8), np.int16)
    rotation_llrs(x.ravel(), message.ravel(), np.arange(5, dtype=np.uint32), np.float32(2**-21), llrs.ravel())
    for unit, column in zip(np.eye(8), llrs.T, strict=True):
        turned = product(x.astype(float), conjugate(np.tile(unit, (5, 1))))
        assert np.abs(column - (turned * message).sum(axis=1) * 2**-21).max() < 0.7


def candidates(desk, y, count):
    """For each of the first messages: the samples that each value of u would imply, and which of them is Bob's."""
    message = desk.sent("Rotation")[0].data.view(np.int16).reshape(-1, 1, 8)[:count]
    implied = implied_samples(message)
    key = y[~unpack(desk.sent("Subset")[0].chosen).astype(bool)].reshape(-1, 1, 8)[:count]
    return message, implied, np.abs(implied - key).sum(axis=2).argmin(axis=1)


def struck_off_on_simulated_samples():
    """How often Bob's own u is off the list, against any other. If the message is free, that is as often.

    The list has each u for which some whole samples nearby would make the message with no dither.
    """
    desk = Desk(**ROTATED)
    messages, implied, truth = candidates(desk, desk.carried[0][1].view(np.int16).reshape(-1, 2), 700)
    bits, no_dither, off = np.arange(256, dtype=np.uint8).repeat(256), np.full(8 << 16, 128, np.uint8), []
    for message, samples in zip(messages, np.floor(implied).astype(np.int16), strict=True):
        made = rotate((samples[:, None] + BITS).ravel(), bits, no_dither).view(np.uint64).reshape(256, 256, 2)
        first, second = message[0].view(np.uint64)
        off.append(~((made[..., 0] == first) & (made[..., 1] == second)).any(axis=1))
    assert np.mean(off) * len(off) > 4
    return np.array(off)[np.arange(len(truth)), truth].mean() / np.mean(off)


@pytest.mark.slow
def test_the_message_of_simulated_samples_is_free_only_with_the_dither(monkeypatch):
    assert struck_off_on_simulated_samples() > 0.5
    monkeypatch.setattr(ledger, "rotate", lambda samples, bits, dither: rotate(samples, bits, 0 * dither + 128))
    assert struck_off_on_simulated_samples() < 0.1


def test_the_dither_is_uniform_and_independent_of_the_bits_and_of_its_neighbours(monkeypatch):
    calls = []
    monkeypatch.setattr(ledger, "rotate", lambda *arguments: (calls.append(arguments), rotate(*arguments))[1])
    assert Desk(**ROTATED).key
    bits, dither = (np.concatenate([call[place] for call in calls]) for place in (1, 2))
    pairs = {
        **{f"the group's bits, at {place}": (dither[place::8], bits) for place in range(8)},
        "the bits, byte for byte": (np.concatenate([call[2][: len(call[1])] for call in calls]), bits),
        "the next": (dither[1:], dither[:-1]),
        "the next group": (dither[8:], dither[:-8]),
    }
    for name, (first, second) in pairs.items():
        assert chisquare(np.bincount(256 * first.astype(int) + second, minlength=1 << 16)).pvalue > 1e-5, name


@pytest.mark.parametrize("scales", [(1, 1.012), (1, 1)])
def test_an_imbalance_of_a_recording_is_charged(tmp_path, scales):
    random = np.random.default_rng(0)
    x = random.normal(0, 1, (800_000, 2))
    y = (0.68 * x + random.normal(0, 1.008, x.shape)) * scales + [0.3, -0.1]
    desk = Desk(**ROTATED, detector_efficiency=1, recordings=(tmp_path, x, y), adc_step=1e-4)
    divergence = len(x) * math.log2(np.mean(np.square(scales)) / np.prod(scales))
    measured = desk.sent("Findings")[0].anisotropy_bits
    assert desk.key and divergence < measured < divergence + 1100
    assert desk.row.leak.rotation > measured + desk.sent("Findings")[0].grid_bits
