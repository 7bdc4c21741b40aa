"""Other open packages on the very same inputs. They are in the dev extra, and imported only here."""

import time
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import scipy.sparse

from ..common.codes.exchange import expanded
from ..common.decoding.cpu import CpuDevice
from ..common.hashing.toeplitz import seed_bits, toeplitz_hash
from ..common.samples.randomness import Randomness
from ..common.samples.selection import unpack
from .trial import Bench

_LDPC_ITERATIONS = 200


def installed_version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def against_ldpc(bench: Bench) -> dict[str, Any]:
    """One block. The peer's clock runs for its decode calls alone, and ours for all of both sides' step 5."""
    from ldpc import BpDecoder

    alice, bob = next(bench.samples(1))
    planes, device, ours = bench.encode(bob)[0], CpuDevice(bench.context), []
    for _ in range(5):
        start = time.perf_counter()
        bench.reconcile(device, alice, bob)
        ours.append(time.perf_counter() - start)
    seconds, decoded = 0.0, True
    for index, code in bench.codes.items():
        plain, spare = expanded(code), code.length_bits - len(alice)
        matrix = scipy.sparse.csr_matrix(
            (np.ones(len(plain.columns), np.uint8), plain.columns, plain.row_starts),
            (plain.block_rows, code.length_bits),
        )
        llrs = np.pad(bench.exact_llrs(alice, planes, index), (0, spare), constant_values=30).clip(-30, 30)
        errors = (np.pad(unpack(planes[index], len(alice)), (0, spare)) ^ (llrs < 0)).astype(np.uint8)
        priors = (1 / (1 + np.exp(np.abs(llrs)))).tolist()
        decoder = BpDecoder(matrix, error_channel=priors, max_iter=_LDPC_ITERATIONS, bp_method="product_sum")
        syndrome, start = matrix @ errors % 2, time.perf_counter()
        found = decoder.decode(syndrome)
        seconds, decoded = seconds + time.perf_counter() - start, decoded and np.array_equal(found, errors)
    own_seconds = float(np.median(ours))
    return {
        "version": installed_version("ldpc"),
        "quadratures": len(alice),
        "decoded": decoded,
        "quadratures_per_second": len(alice) / seconds,
        "our_quadratures_per_second": len(alice) / own_seconds,
        "ratio": seconds / own_seconds,
    }


def against_randextract(input_bits: int, output_bits: int) -> dict[str, Any]:
    from galois import GF2
    from randextract import ToeplitzHashing

    stream, period = Randomness(0, "bench").stream(), seed_bits(input_bits, output_bits)
    string, seed = stream.octets(input_bits // 8 + 1), stream.octets(period // 8 + 1)
    arguments = GF2(unpack(string, input_bits).astype(np.uint8)), GF2(unpack(seed, period).astype(np.uint8))
    for _ in range(2):  # The first round compiles, on both sides.
        start = time.perf_counter()
        theirs = ToeplitzHashing(input_length=input_bits, output_length=output_bits).extract(*arguments)
        middle = time.perf_counter()
        ours = toeplitz_hash(string, input_bits, seed, output_bits)
        seconds, own_seconds = middle - start, time.perf_counter() - middle
    return {
        "version": installed_version("randextract"),
        "input_bits": input_bits,
        "same_output": bool(np.array_equal(np.asarray(theirs), unpack(ours, output_bits))),
        "bits_per_second": input_bits / seconds,
        "our_bits_per_second": input_bits / own_seconds,
        "ratio": seconds / own_seconds,
    }
