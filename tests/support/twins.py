"""Slow and plain versions of the fast kernels."""

import numpy as np
from cvqkd.reconciliation.decoding.arithmetic import NARROW_DOUBTS, NARROW_SIZES


def unpack(octets, count=None):
    return np.unpackbits(octets, count=count, bitorder="little")


def pack(bits):
    return np.packbits(bits, bitorder="little")


def dense_matrix(code, row_starts=None):
    starts = code.row_starts if row_starts is None else row_starts
    matrix = np.zeros(((len(starts) - 1) * code.lift, code.length_bits), np.uint8)
    for row in range(len(starts) - 1):
        for edge in range(starts[row], starts[row + 1]):
            for lane in range(code.lift):
                bit = code.columns[edge] * code.lift + (lane + code.shifts[edge]) % code.lift
                matrix[row * code.lift + lane, bit] ^= 1
    return matrix


def toeplitz_by_matrix(string, seed, output_bits):
    places = np.subtract.outer(np.arange(output_bits), np.arange(len(string))) % (len(string) + output_bits - 1)
    return seed[places].astype(int) @ string % 2


def field_product(left, right):
    product = 0
    for bit in range(64):
        product ^= (left << bit) * (right >> bit & 1)
    for bit in range(126, 63, -1):
        product ^= (((1 << 64) | 0b11011) << (bit - 64)) * (product >> bit & 1)
    return product


def sum_product(matrix, llrs, syndrome, iterations=60):
    """Flooding belief propagation in floating point. Returns the hard decisions."""
    rows, columns = np.nonzero(matrix)
    messages, beliefs = np.zeros(len(rows)), llrs
    for _ in range(iterations):
        if np.array_equal(np.bincount(rows, beliefs[columns] < 0) % 2, syndrome):
            break
        incoming = beliefs[columns] - messages
        logs = np.log(np.tanh(np.abs(incoming).clip(1e-9, 30) / 2))
        sizes = 2 * np.arctanh(np.exp(np.bincount(rows, logs)[rows] - logs).clip(0, 1 - 1e-15))
        flips = (np.bincount(rows, incoming < 0) + syndrome)[rows] - (incoming < 0)
        messages = np.where(flips % 2, -sizes, sizes)
        beliefs = llrs + np.bincount(columns, messages, len(llrs))
    return beliefs < 0


def wide_correction(distance):
    return ((np.maximum(2047 - distance, 0) * 8) ** 2 >> 16) ** 2 >> 16


def wide_heap_size(sizes):
    """The box-plus of 16-bit sizes, by the sum of their doubts."""
    doubts = 8 * np.maximum(7495 - (np.array(sizes) | 7), 0)
    for _ in range(4):
        doubts = doubts**2 >> 16
    total = np.minimum(doubts.sum(axis=0), 65535)
    fraction, exponent = np.frexp(total)
    rough = np.where(total, 3684 - (256 * (exponent - 2 + 2 * fraction)).astype(int), 32767)
    return np.maximum(rough, 0) + 3 * wide_correction(3 * abs(rough)) // 8


def layered_fixed_point(code, llrs, syndrome, iterations, resting=(), messages=None):
    """The posteriors and messages after some layered iterations, in the format of the LLRs' type.

    Heavy rows take the bits of the resting block columns as known.
    """
    narrow, bounds, nothing = llrs.dtype == np.int8, np.iinfo(llrs.dtype), np.full(code.lift, 1 << 20)

    def correction(distance):
        if narrow:
            return np.rint(6 * np.log1p(np.exp(-distance / 6))).astype(int)
        return wide_correction(distance)

    def fold(sizes):
        total = nothing
        for size in sizes:
            total = np.maximum(np.minimum(total, size) - correction(abs(total - size)) + correction(total + size), 0)
        return total

    def by_doubts(sizes):
        total = np.minimum(sum(np.take(NARROW_DOUBTS, size // 4, mode="clip") for size in sizes), 255)
        return np.max([np.take(table, total // 4**at, mode="clip") for at, table in enumerate(NARROW_SIZES)], axis=0)

    def outgoing_sizes(sizes, heavy):
        if not heavy:
            return [fold([fold(sizes[:edge]), fold(sizes[:edge:-1])]) for edge in range(len(sizes))]
        # Each edge in turn pushes the largest of three out of the weakest two.
        weakest, others = [nothing, nothing], [nothing]
        for size in sizes:
            *weakest, other = np.sort([*weakest, size], axis=0)
            others.append(other)
        least, second, rest = *weakest, by_doubts(others) if narrow else wide_heap_size(others)
        choices = fold([rest, second]), fold([rest, least])
        return np.select([sizes == least, sizes == second], choices, fold([rest, second, least]))

    def saturate(values):
        return np.clip(values, bounds.min, bounds.max)

    posteriors = llrs.astype(int)
    messages = np.zeros((len(code.columns), code.lift), int) if messages is None else messages.copy()
    bits = code.columns[:, None] * code.lift + (code.shifts[:, None] + np.arange(code.lift)) % code.lift
    for row in list(range(code.block_rows)) * iterations:
        edges = np.arange(code.row_starts[row], code.row_starts[row + 1])
        rests = np.isin(code.columns[edges], resting) & (heavy := len(edges) > 8)
        parity = syndrome.reshape(-1, code.lift)[row] + (llrs[bits[edges[rests]]] < 0).sum(axis=0)
        edges = edges[~rests]
        before = posteriors[bits[edges]]
        beliefs = saturate(before - messages[edges])
        flips = (beliefs < 0).sum(axis=0) + parity - (beliefs < 0)
        sizes = outgoing_sizes(np.minimum(np.abs(beliefs), 127 if narrow else 32767), heavy)
        sizes = np.minimum(sizes, 100 if narrow else 8191)
        after = saturate(before + saturate(np.where(flips % 2, -sizes, sizes) - messages[edges]))
        posteriors[bits[edges]] = after
        messages[edges] += after - before
    return posteriors.astype(llrs.dtype), messages
