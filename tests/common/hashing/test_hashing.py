import numba
import numpy as np
import pytest
from cvqkd.common.hashing import additive_fft, field, toeplitz
from cvqkd.common.hashing.polynomial import confirmation_points, polynomial_tags
from cvqkd.common.hashing.toeplitz import toeplitz_hash
from cvqkd.common.samples.randomness import Randomness
from cvqkd.common.simd.vectors import store
from hypothesis import example, given
from hypothesis import strategies as st
from twins import field_product, pack, toeplitz_by_matrix, unpack


def random_inputs(n, length, seed=0):
    """With stray bits past both ends, which must be ignored."""
    random = np.random.default_rng(seed)
    return random.integers(0, 256, n // 8 + 2, np.uint8), random.integers(0, 256, (n + length) // 8 + 2, np.uint8)


@given(st.integers(1, 5000), st.integers(1, 2500), st.sampled_from([None, 32, 64]))
@example(1, 1, None)
@example(1024, 1024, 32)
@example(1025, 1023, 32)
def test_toeplitz_matches_the_plain_matrix(n, length, block_words):
    string, seed = random_inputs(n, length, n)
    fast = toeplitz_hash(string, n, seed, length, block_words=block_words)
    assert np.array_equal(fast, pack(toeplitz_by_matrix(unpack(string, n), unpack(seed), length)))


@numba.njit
def multiply_in_place(values, factors):
    for index in range(0, len(values), 4):
        store(values, index, field.multiply(field.load_elements(values, index), field.load_elements(factors, index)))


@pytest.mark.parametrize("levels", range(5, 23))
def test_transforms_of_every_length_multiply_as_shifts_do(levels):
    random, size, table = np.random.default_rng(levels), 1 << levels, additive_fft.point_table()
    dense, sparse = random.integers(0, 2**32, size, np.uint32), np.zeros(size, np.uint32)
    values, product = np.empty((2, 2 * size), np.uint64), np.empty(2 * size, np.uint32)
    expected = np.zeros(2 * size, np.uint32)
    for place in (random.integers(size - 1), size - 1):
        sparse[place] = 1
        expected[place : place + size] ^= dense
    for words, row in zip((dense, sparse), values, strict=True):
        additive_fft.forward(words, row, table)
    multiply_in_place(*values)
    additive_fft.inverse(values[0], product, table)
    assert np.array_equal(product, expected)


def test_every_input_bit_reaches_the_whole_output():
    """A hash that was made block by block would leave most of the output alone."""
    string, seed = random_inputs(8192, 4096)
    plain = toeplitz_hash(string, 8192, seed, 4096, block_words=32)
    for byte in range(0, 1024, 97):
        flipped = string.copy()
        flipped[byte] ^= 1
        changes = unpack(toeplitz_hash(flipped, 8192, seed, 4096, block_words=32) ^ plain).reshape(4, -1)
        assert changes.mean(axis=1) == pytest.approx([0.5] * 4, abs=0.08)


@pytest.mark.parametrize(("n", "length", "block_words"), [(100_003, 20_011, 32), (1_000_001, 300_007, 1 << 13)])
def test_toeplitz_matches_randextract(n, length, block_words):
    from galois import GF2
    from randextract import ToeplitzHashing

    string, seed = random_inputs(n, length)
    expected = ToeplitzHashing(n, length).extract(GF2(unpack(string, n)), GF2(unpack(seed, n + length - 1)))
    dirty = np.full(1 << 20, 255, np.uint8)
    fast = toeplitz_hash(string, n, seed, length, spare_memory=dirty, block_words=block_words, threads=3)
    assert np.array_equal(unpack(fast, length), np.asarray(expected))


@numba.njit
def sixty_four_output_bits(string, n, seed, length, first):
    period, window, total = n + length - 1, np.uint64(0), np.uint64(0)
    place = first + 63
    for j in range(-63, n):  # Bit k of the window is seed[(first + k − j) mod period].
        window = window << np.uint64(1) | np.uint64(seed[place >> 3] >> (place & 7) & 1)
        place = place - 1 if place else period - 1
        if j >= 0:
            total ^= window * np.uint64(string[j >> 3] >> (j & 7) & 1)
    return total


@pytest.mark.long
def test_toeplitz_past_four_billion_input_bits():
    n, length, first = 2**32 + 12_345, 3_000_001, 2_500_000
    stream = Randomness(1, "test").stream()
    string, seed = stream.octets(n // 8 + 1), stream.octets((n + length) // 8 + 1)
    sampled = toeplitz_hash(string, n, seed, length)[first // 8 :][:8]
    assert int.from_bytes(sampled, "little") == sixty_four_output_bits(string, n, seed, length, first)


@given(st.binary(min_size=1, max_size=200), st.integers(0, 2**64 - 1))
def test_polynomial_tag_is_horners_rule(message, point):
    total = 0
    for word in np.frombuffer(message + bytes(-len(message) % 32), "<u8").tolist():
        total = field_product(total ^ word, point)
    tag = polynomial_tags(np.frombuffer(message, np.uint8).copy(), point.to_bytes(8, "little"))
    assert int.from_bytes(tag, "little") == total


@pytest.mark.parametrize(("size", "epsilon", "points"), [(2_500_000, 1e-10, 1), (2**35, 1e-10, 2), (1000, 1e-40, 3)])
def test_confirmation_is_sized_from_epsilon(size, epsilon, points):
    assert confirmation_points(size, epsilon) == points


@pytest.mark.parametrize("output_blocks", [1, 3, 4, 10])
def test_a_long_output_takes_several_passes_to_the_same_bits(monkeypatch, output_blocks):
    monkeypatch.setattr(toeplitz, "WORKING_BYTES", 15 * 8 * (2 * 32 + toeplitz._ROW_PADDING))
    n, length, shares = 9001, 1024 * output_blocks - 5, []
    string, seed = random_inputs(n, length)
    fast = toeplitz_hash(string, n, seed, length, shares.append, block_words=32)
    assert np.array_equal(fast, pack(toeplitz_by_matrix(unpack(string, n), unpack(seed), length)))
    assert len(shares) == 3 * -(-output_blocks // 3)
