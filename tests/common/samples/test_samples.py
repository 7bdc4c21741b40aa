import os
from collections import Counter

import numpy as np
import pytest
from cvqkd.common.samples.gaussian import draw_signals, mix_noise
from cvqkd.common.samples.randomness import Randomness
from cvqkd.common.samples.selection import count_set, dot, random_mask, random_subset, select, split_by_basis
from cvqkd.common.samples.store import PIECE_SIGNALS, SignalStore, Spool, regroup
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from twins import pack, unpack


def stream(*label):
    return Randomness(1, "test").stream(*label)


def test_noise_is_box_muller_out_to_the_last_tail():
    count, random = 1 << 16, np.random.default_rng(0)
    words = random.integers(0, 2**32, 2 * count, np.uint32)
    words[:4096] >>= random.integers(8, 32, 4096, np.uint32)
    words[0], words[count] = 0, 1 << 31
    signals, out = random.integers(-9000, 9000, 2 * count, np.int16), np.empty(count, np.uint32)
    mix_noise(signals.view(np.uint32), words, np.full(256, 0.25, np.float32), np.full(256, 4000, np.float32), out)
    first, second = words[:count].astype(np.int64), words[count:].view(np.int32).astype(np.int64)
    uniform = (((first & 0x7FFFFFFF) << 9 | (first >> 31) << 8 | second & 255) + 0.5) / 2**40
    noise = np.sqrt(-2 * np.log(uniform)) * np.exp(1j * np.pi * ((second >> 8) + 0.5) / 2**23)
    assert np.abs(noise).max() > 7.5
    assert np.abs(out.view(np.int16) - (0.25 * signals + 4000 * noise.view(float))).max() < 1.0


def test_gaussian_tails_and_independence():
    samples = draw_signals(2 * 10**7, 4096, stream()).view(np.int16)
    counts = np.bincount(np.abs(samples))
    for deviations in (1, 2, 3, 4, 4.5, 5):
        expected = 2 * stats.norm.sf(deviations - 0.5 / 4096) * len(samples)
        assert abs(counts[int(4096 * deviations) :].sum() - expected) < 4 * expected**0.5
    assert abs(dot(samples[:-1], samples[1:])) / 4096**2 < 4 * len(samples) ** 0.5


def test_streams_repeat_only_with_a_seed():
    assert stream("a").octets(100).tobytes() == stream("a").bytes(100) != stream("b").bytes(100)
    assert Randomness(None, "bob").stream().bytes(16) != Randomness(None, "bob").stream().bytes(16)


@given(st.integers(0, 3000), st.sampled_from([0, 1]))
def test_select_and_dot_match_numpy(count, wanted):
    random = np.random.default_rng(count)
    signals, flags = random.integers(0, 2**32, count, np.uint32), random.integers(0, 2, count, np.uint8)
    assert np.array_equal(select(signals, pack(flags), wanted), signals[flags == wanted])
    samples = signals.view(np.int16)
    assert dot(samples, samples) == int((samples.astype(np.int64) ** 2).sum())


@given(st.integers(1, 5000), st.floats(0, 1))
def test_subset_has_the_exact_size(count, share):
    mask = random_subset(count, round(share * count), stream(count))
    assert count_set(mask) == unpack(mask, count).sum() == round(share * count)


def test_every_subset_is_equally_likely():
    source = stream()
    counts = Counter(int(random_subset(6, 2, source)[0]) for _ in range(3000))
    assert len(counts) == 15
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_mask_has_its_probability():
    assert count_set(random_mask(10**6, 0.3, stream())) == pytest.approx(3e5, abs=2000)


def test_store_spools_to_a_private_file_with_no_name(tmp_path):
    signals, spool = np.arange(3 * PIECE_SIGNALS + 5, dtype=np.uint32), Spool(4 * PIECE_SIGNALS, tmp_path, 10**7)
    store = SignalStore(spool)
    for part in np.array_split(signals, 7):
        store.append(part)
    assert np.array_equal(
        np.concatenate(list(regroup(store.pieces(), [999_999] * 3 + [len(signals) - 2_999_997]))), signals
    )
    assert spool.spooled_bytes == 8 * PIECE_SIGNALS
    assert os.fstat(spool._piece_files[0].fileno()).st_mode & 0o077 == 0
    assert list(tmp_path.iterdir()) == []
    spool.close()


@given(st.integers(0, 3000))
def test_split_by_basis_matches_numpy(count):
    random = np.random.default_rng(count)
    signals, in_p = random.integers(0, 2**32, count, np.uint32), random.integers(0, 2, count, bool)
    q, p = split_by_basis(signals, pack(in_p))
    assert (q.tolist(), p.tolist()) == ((signals[~in_p] & 0xFFFF).tolist(), (signals[in_p] >> 16).tolist())


@pytest.mark.parametrize("probability", [0, 0.3, 1])
def test_a_piece_spooled_by_its_mask_reads_back_whole_or_in_part(monkeypatch, probability):
    stream, spool = Randomness(1, "test").stream(), Spool(0, None, 2 * PIECE_SIGNALS)
    signals, store = stream.octets(4 * PIECE_SIGNALS).view(np.uint32), SignalStore(spool)
    own, other = (random_mask(PIECE_SIGNALS, each, stream) for each in (probability, 0.5))
    store.masks = [own]
    store.append(signals)
    assert np.array_equal(store.piece(0), signals)
    assert np.array_equal(store.selected(0, other, 1), select(signals, other, 1))
    monkeypatch.delattr(SignalStore, "piece")
    assert all(np.array_equal(store.selected(0, own, bit), select(signals, own, bit)) for bit in (0, 1))
    spool.close()
