"""Digests of what the kernels give on fixed inputs. Run as a program, it prints them for Numba's present target."""

import hashlib
import json
import sys

import numpy as np
from cvqkd.common.hashing.polynomial import polynomial_tags
from cvqkd.common.hashing.toeplitz import toeplitz_hash
from cvqkd.common.samples.gaussian import add_noise, draw_signals
from cvqkd.common.samples.randomness import Randomness
from cvqkd.common.simd.carryless import INSTRUCTION
from cvqkd.reconciliation.codes.code import build_code
from cvqkd.reconciliation.decoding.arithmetic import NARROW, WIDE
from cvqkd.reconciliation.decoding.cpu import Workspace, start_from
from cvqkd.reconciliation.decoding.extension import to_weights
from cvqkd.reconciliation.decoding.interface import Graph, Task, WeightedRows
from cvqkd.reconciliation.multidimensional.extended_code import build_extended
from cvqkd.reconciliation.multidimensional.ranking import ranked_places
from cvqkd.reconciliation.multidimensional.rotation import rotate, rotation_llrs
from cvqkd.reconciliation.slicing.quantiser import Quantiser
from small_codes import SMALL_CODES, SMALL_EXTENDED


def outputs(hashes_only):
    stream = Randomness(1, "digests").stream()
    yield polynomial_tags(stream.octets(999), stream.bytes(16))
    yield toeplitz_hash(stream.octets(50_000), 399_999, stream.octets(70_000), 100_001)
    if hashes_only:
        return
    samples = add_noise(draw_signals(5000, 4096, stream), 0.7, 2000, stream).view(np.int16)
    yield samples
    yield Quantiser(slices=5, labelling="gray", step=0.19).slice_samples(samples, 3500)
    for code in map(build_code, SMALL_CODES.values()):
        for form in (WIDE, NARROW):
            workspace, llrs = Workspace([Graph(code)]), form.fixed_point(samples[: code.length_bits] / 1000)
            syndrome = code.syndrome(stream.octets(code.length_bits // 8))
            workspace.attempt(Task(Graph(code), code.row_starts, syndrome, (5, 5), start_from(llrs, code.lift)))
            yield workspace.beliefs(code).copy()
    message, llrs = rotate(samples, stream.octets(1250), stream.octets(10_000)), np.empty(10_000, np.int16)
    rotation_llrs(samples, message, ranked_places(message, np.arange(1250, dtype=np.uint32)), np.float32(1e-5), llrs)
    yield from (message, llrs)
    graph = build_extended(SMALL_EXTENDED).graph
    workspace, core = Workspace([graph]), graph.code
    start = start_from(llrs[: core.length_bits], core.lift)
    syndrome = core.syndrome(stream.octets(core.length_bits // 8))
    for is_faint in (False, True):
        weights = samples[: graph.extension.block_rows * core.lift].copy()
        to_weights(weights, stream.octets(len(weights) // 8), is_faint)
        rows = WeightedRows(graph.extension.row_starts, weights, is_faint)
        workspace.attempt(Task(graph, core.row_starts, syndrome, (5, 5), start, extension_rows=rows))
        yield workspace.beliefs(core).copy()


def digests(hashes_only):
    return [hashlib.sha256(output).hexdigest() for output in outputs(hashes_only)]


if __name__ == "__main__":
    print(json.dumps([INSTRUCTION, digests("hashes" in sys.argv)]))
