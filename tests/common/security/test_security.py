import csv
import math

import numpy as np
import pytest
from cvqkd.common.security.estimation import Devices, Estimate
from cvqkd.common.security.holevo import holevo_information, mutual_information, signal_to_noise
from cvqkd.common.security.key_length import Epsilons, expected_budget, fewest_signals, key_budget
from hypothesis import given
from hypothesis import strategies as st
from outside import outside_file

STANDARD = Devices(5.0, 1.0, 0.0133)
EPSILONS = Epsilons(1e-9)


def holevo_from_covariances(va, t, xi, eta, v_el):
    """Eve purifies Alice, Bob and the detector's two ancillas."""

    def entropy(covariance):
        form = np.kron(np.eye(len(covariance) // 2), [[0, 1], [-1, 0]])
        photons = (np.sort(np.abs(np.linalg.eigvals(1j * form @ covariance)))[::2] - 1).clip(1e-15) / 2
        return np.sum((photons + 1) * np.log2(photons + 1) - photons * np.log2(photons))

    def pair(a, b, c):
        return np.block([[a * np.eye(2), c * np.diag([1, -1])], [c * np.diag([1, -1]), b * np.eye(2)]])

    shared, v = pair(va + 1, 1 + t * (va + xi), math.sqrt(t * va * (va + 2))), 1 + 2 * v_el / (1 - eta)
    whole = np.block([[shared, np.zeros((4, 4))], [np.zeros((4, 4)), pair(v, v, math.sqrt(v * v - 1))]])
    mixer = np.eye(8)
    mixer[2:6, 2:6] = np.kron([[eta**0.5, (1 - eta) ** 0.5], [-((1 - eta) ** 0.5), eta**0.5]], np.eye(2))
    whole, rest = mixer @ whole @ mixer.T, [0, 1, 4, 5, 6, 7]
    cross = whole[rest, 2:4]
    after = whole[np.ix_(rest, rest)] - cross @ np.linalg.inv(whole[2:4, 2:4] + np.eye(2)) @ cross.T
    return entropy(shared) - entropy(after)


def test_holevo_matches_the_reference_table():
    rows = [list(map(float, row)) for row in list(csv.reader(outside_file("holevo.csv").read_text().splitlines()))[1:]]
    assert len(rows) == 36
    for *setting, i_ab, trusted, untrusted in rows:
        assert mutual_information(signal_to_noise(*setting)) == pytest.approx(i_ab, abs=1e-6)
        assert holevo_information(*setting) == pytest.approx(trusted, abs=1e-6)
        assert holevo_information(*setting, trusted=False) == pytest.approx(untrusted, abs=1e-6)


@given(st.floats(0.1, 50), st.floats(0.001, 1), st.floats(0, 0.5), st.floats(0.3, 0.95), st.floats(0, 0.3))
def test_holevo_matches_covariance_matrices(va, t, xi, eta, v_el):
    expected = holevo_from_covariances(va, t, xi, eta, v_el)
    assert holevo_information(va, t, xi, eta, v_el) == pytest.approx(expected, abs=1e-6)


def test_standard_setting_and_ideal_channel():
    assert holevo_information(5, 0.9, 0.0186, 1, 0.0133) == pytest.approx(0.668329, abs=1e-6)
    assert holevo_information(5, 0.9, 0.0186, 1, 0.0133, False) == pytest.approx(0.855229, abs=1e-6)
    assert holevo_information(5, 1, 0, 1, 0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("signals", "bits"), [(2e6, 0), (4e6, 3.9e5), (1e7, 2.2e6), (1e8, 3.7e7), (1e9, 4.2e8)])
def test_expected_key_lengths(signals, bits):
    estimate = Estimate.expected(STANDARD, 0.9, 0.0186, signals, EPSILONS.part)
    assert expected_budget(estimate, signals / 2, 0.93, 5, EPSILONS).key_bits == pytest.approx(bits, rel=0.013)


def test_key_length_written_out():
    n, part = 5e6, 2.5e-10
    delta = math.log2(2 * n) * math.sqrt(2 * math.log(6 / part) / (2 * n))
    aep = 121 + 44 * math.sqrt(math.log2(2 / (part / 2) ** 2)) + 2 * math.log2(2 / (1e-18 * part / 2)) + 5 / n**0.5
    bits = 2 * n * (4.5 - delta) - 3.7e7 - n * 0.72 - math.sqrt(n) * aep - 2 * math.log2(1 / (2 * part))
    budget = key_budget(
        key_signals=n, quadratures=2 * n, entropy=4.5, leaked_bits=3.7e7, holevo_bound=0.72, slices=5, epsilons=EPSILONS
    )
    assert budget.key_bits == bits // 8 * 8


@pytest.mark.parametrize("t", [0.9, 0.1])
def test_bounds_cover_the_truth_at_their_stated_rate(t):
    random, trials, pairs, epsilon, xi = np.random.default_rng(1), 3000, 2000, 0.3, 0.1
    x = random.normal(0, 5**0.5, (trials, pairs))
    y = math.sqrt(t / 2) * x + random.normal(0, math.sqrt(1.0133 + t * xi / 2), x.shape)
    gain = (x * y).sum(axis=1) / (x * x).sum(axis=1)
    estimate = Estimate(STANDARD, gain, ((y - gain[:, None] * x) ** 2).mean(axis=1), pairs, epsilon)
    assert np.mean(estimate.transmissivity_low > t) == pytest.approx(epsilon / 3, abs=0.02)
    assert np.mean(estimate.noise_variance_high < 1.0133 + t * xi / 2) == pytest.approx(epsilon / 3, abs=0.025)
    assert np.mean(estimate.holevo_bound < holevo_information(5, t, xi, 1, 0.0133)) <= 2 * epsilon / 3


def test_at_high_loss_the_upper_transmissivity_is_the_worse():
    estimate = Estimate.expected(STANDARD, 0.1, 0.01, 1e7, EPSILONS.part)
    at_low = holevo_information(5, estimate.transmissivity_low, estimate.excess_noise_high, 1, 0.0133)
    assert estimate.holevo_bound > at_low


def test_unphysical_estimates_never_help_the_key():
    quiet = Estimate(STANDARD, math.sqrt(0.45), 1.0, 1e7, 1e-10)
    assert quiet.holevo_bound >= holevo_information(5, 0.9, 0, 1, 0.0133)
    assert "below shot noise" in quiet.impossibility()
    assert "above 1" in Estimate(STANDARD, 0.8, 1.03, 1e7, 1e-10).impossibility()


def test_fewest_signals_is_the_threshold():
    def bits(signals):
        estimate = Estimate.expected(STANDARD, 0.9, 0.0186, signals, EPSILONS.part)
        return expected_budget(estimate, signals / 2, 0.93, 5, EPSILONS).key_bits

    fewest = fewest_signals(Estimate.expected(STANDARD, 0.9, 0.0186, 100, EPSILONS.part), 0.5, 0.93, 5, EPSILONS)
    assert bits(fewest) > 0 == bits(0.98 * fewest)
