"""One exact Toeplitz hash over a whole packed string: out[i] = Σ_j seed[(i − j) mod (n + ℓ − 1)]·string[j].

The matrix is cut into square blocks. Each block of the string and of the seed is transformed once, and the products
along each block row are summed before the inverse transform, so the result is that of the whole matrix.
"""

import operator
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
from numba import types

from ..samples.threads import in_order
from ..simd.allocation import Scratch, aligned_zeros
from ..simd.carryless import carryless_product
from ..simd.special import prefetch
from ..simd.target import kernel
from ..simd.tracing import traced
from ..simd.vectors import loader, store
from .additive_fft import MIN_BLOCK_WORDS, forward, inverse, point_table
from .field import load_elements, reduce, splat_element

_MAX_BLOCK_WORDS = 1 << 22
_GROUP = 4  # String blocks that share one pass over the sums.
_TILE = 128
# Rows a power of two apart would all fall in the same sets of the caches.
_ROW_PADDING = _TILE + 8
# The transforms that are held at once take at most this, or else the spare memory. A longer output takes more passes.
WORKING_BYTES = 3 << 30
_load_words = loader(types.uint32, 8)


def seed_bits(input_bits: int, output_bits: int) -> int:
    """Return n + ℓ − 1, the number of diagonals of a Toeplitz matrix with n columns and ℓ rows."""
    return input_bits + output_bits - 1


def _block_words(input_bits: int, output_bits: int) -> int:
    wanted = max(output_bits // 32 // 7, min(input_bits // 32 // 4, 1 << 15), MIN_BLOCK_WORDS)
    return min(1 << (wanted.bit_length() - 1), _MAX_BLOCK_WORDS)


def _passes(output_blocks: int, block_words: int, working_bytes: int) -> list[tuple[int, int]]:
    """The first and the end output block of each pass over the string: as few passes as fit, and all alike."""
    rows = working_bytes // (8 * (2 * block_words + _ROW_PADDING))
    count = -(-output_blocks // max((rows - 2 * _GROUP - 1) // 2, 1))
    return [(output_blocks * index // count, output_blocks * (index + 1) // count) for index in range(count)]


@traced
def _add_products(
    sums: np.ndarray, inputs: np.ndarray, window: np.ndarray, rows: np.ndarray, stride: int, at: int, point: int
) -> None:
    """For four points of the sum that starts at `at`. rows says where each input's partner starts in the window."""
    low = load_elements(sums, at + point)
    high = splat_element(0)
    for member in range(_GROUP):
        pair = load_elements(inputs, member * stride + point), load_elements(window, rows[member] + point)
        term_low, term_high = carryless_product(*pair)
        low = low ^ term_low
        high = high ^ term_high
    store(sums, at + point, reduce(low, high))


@kernel
def _accumulate(
    sums: np.ndarray, inputs: np.ndarray, window: np.ndarray, newest: int, threads: int, thread: int, rows: np.ndarray
) -> None:
    """sums[k] += Σ_i inputs[i]·window[(newest + k − i) mod its length], on this thread's share of the points.

    rows is room for _GROUP int64.
    """
    stride = sums.shape[1]
    points = stride - _ROW_PADDING
    for tile in range(thread * _TILE, points, threads * _TILE):
        for output in range(len(sums)):
            for member in range(_GROUP):
                rows[member] = (newest + output - member) % len(window) * stride
            for point in range(tile, min(tile + _TILE, points), 4):
                # Dozens of rows are more than the CPU follows by itself.
                prefetch(sums, output * stride + point + threads * _TILE)
                prefetch(window, rows[0] + point + threads * _TILE)
                _add_products(sums, inputs, window, rows, stride, output * stride, point)


def _read_bits(octets: np.ndarray, start_bit: int, words: np.ndarray) -> None:
    """Fill words with the bits from start_bit on, and with zeros where those lie outside the string."""
    start, offset = divmod(start_bit, 8)
    size = words.nbytes + 4
    if not 0 <= start <= len(octets) - size:
        inside = octets[max(start, 0) : max(start + size, 0)]
        octets = np.pad(inside, (min(max(-start, 0), size), size))
        start = 0
    _shift_words(octets, start, offset, words)


@kernel
def _shift_words(octets: np.ndarray, start: int, offset: int, words: np.ndarray) -> None:
    for word in range(0, len(words), 8):
        low = _load_words(octets, start + 4 * word)
        high = _load_words(octets, start + 4 * word + 4)
        store(words, word, low >> offset | (high << 1) << (31 - offset))


def toeplitz_hash(
    string: np.ndarray,
    input_bits: int,
    seed: np.ndarray,
    output_bits: int,
    progress: Callable[[float], None] = lambda share_done: None,
    spare_memory: np.ndarray | None = None,
    block_words: int | None = None,
    threads: int = 1,
) -> np.ndarray:
    """Hash input_bits of a packed uint8 string to output_bits packed bits, with a packed uint8 seed.

    Bits past the ends of the string and the seed are ignored. progress gets the share that is done. spare_memory is
    uint8 that may be overwritten. The result depends on neither block_words nor threads.
    """
    period = seed_bits(input_bits, output_bits)
    if 8 * len(string) < input_bits or 8 * len(seed) < period:
        raise ValueError("the string or the seed is shorter than the hash needs")
    size = block_words or _block_words(input_bits, output_bits)
    block_bits = 32 * size
    stride = 2 * size + _ROW_PADDING
    table = point_table()
    input_blocks = -(-input_bits // block_bits)
    output_blocks = -(-output_bits // block_bits)
    passes = _passes(output_blocks, size, max(WORKING_BYTES, 0 if spare_memory is None else len(spare_memory)))
    result = np.zeros((output_blocks, size), np.uint32)
    own = threading.local()

    def buffer() -> np.ndarray:
        if not hasattr(own, "words"):
            own.words = aligned_zeros(size, np.uint32)
        return own.words

    def transform_string(block: int, values: np.ndarray) -> None:
        _read_bits(string, block * block_bits, words := buffer())
        whole, spare = divmod(input_bits - block * block_bits, 32)
        words[whole : whole + 1] &= (1 << spare) - 1
        words[whole + 1 :] = 0
        forward(words, values, table)

    def transform_seed(block: int, values: np.ndarray) -> None:
        _read_bits(seed, block * block_bits + (period if block < 0 else 0), words := buffer())
        forward(words, values, table)

    def interpolate(values: np.ndarray) -> np.ndarray:
        inverse(values[: 2 * size], product := aligned_zeros(2 * size, np.uint32), table)
        return product

    def multiply_rows(first: int, end: int, passes_done: int) -> None:
        # A product is two blocks long, so the sum before `first` reaches into it.
        scratch = Scratch(spare_memory)
        counts = (end - first + 1, _GROUP, end - first + _GROUP)
        sums, inputs, window = (scratch.empty(count * stride, np.uint64).reshape(count, -1) for count in counts)
        sums[:] = 0
        lowest = end
        for group in range(0, input_blocks, _GROUP):
            count = min(_GROUP, input_blocks - group)
            tasks = [partial(transform_string, group + member, inputs[member]) for member in range(count)]
            due = range(first - group - count, lowest)
            lowest = first - group - count
            tasks += [partial(transform_seed, block, window[block % len(window)]) for block in due]
            list(each(operator.call, tasks))
            inputs[count:] = 0
            accumulate = partial(_accumulate, sums, inputs, window, first - 1 - group, threads)
            list(each(accumulate, range(threads), [np.empty(_GROUP, np.int64) for _ in range(threads)]))
            progress((passes_done + (group + count) / (input_blocks + 1)) / len(passes))
        for block, product in enumerate(in_order(interpolate, sums, threads), first - 1):
            if block >= first:
                result[block] ^= product[:size]
            if block + 1 < end:
                result[block + 1] ^= product[size:]

    with ThreadPoolExecutor(threads) as pool:
        each: Callable[..., Iterator[None]] = pool.map if threads > 1 else map
        for passes_done, (first, end) in enumerate(passes):
            multiply_rows(first, end, passes_done)
    octets = result.reshape(-1).view(np.uint8)[: -(-output_bits // 8)]
    if output_bits % 8:
        octets[-1] &= (1 << output_bits % 8) - 1
    return octets


@cache
def load_hash() -> None:
    """Load the hash's kernels before they are needed, or compile them if this machine has none yet."""
    octets = np.zeros(2, np.uint8)
    toeplitz_hash(octets, 8, octets, 8)
