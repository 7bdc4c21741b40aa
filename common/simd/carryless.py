"""Carry-less multiplication of 64-bit lanes: PCLMULQDQ on x86-64, PMULL on AArch64, integer multiplies elsewhere."""

from typing import Any

from llvmlite import ir

from .target import ARCHITECTURE, CPU_FEATURES
from .tracing import Value, builder
from .vectors import Vector, call_llvm, constant, shuffle

_PAIR = ir.VectorType(ir.IntType(64), 2)
_QUAD = ir.VectorType(ir.IntType(64), 4)


def best_instruction(architecture: str, features: frozenset[str]) -> str:
    """Return the name of the fastest carry-less multiply that a CPU with these features has."""
    if architecture == "x86_64" and "pclmul" in features:
        return "vpclmulqdq" if {"vpclmulqdq", "avx2"} <= features else "pclmulqdq"
    # Older versions of LLVM call the feature crypto.
    return "pmull" if architecture in ("aarch64", "arm64") and features & {"aes", "crypto"} else "portable"


INSTRUCTION = best_instruction(ARCHITECTURE, CPU_FEATURES)


def _portable_low(writer: Any, left: Any, right: Any) -> Any:
    """Bits four apart multiply as integers with no carry into a neighbour, within the low 64 bits."""
    masks = [constant(_QUAD, 0x1111111111111111 << phase) for phase in range(4)]
    lefts, rights = ([writer.and_(value, mask) for mask in masks] for value in (left, right))
    result = constant(_QUAD, 0)
    for phase, mask in enumerate(masks):
        total = constant(_QUAD, 0)
        for part in range(4):
            total = writer.xor(total, writer.mul(lefts[part], rights[(phase - part) % 4]))
        result = writer.or_(result, writer.and_(total, mask))
    return result


def _lane_product(writer: Any, instruction: str, left: Any, right: Any, lane: int) -> Any:
    if instruction == "pmull":
        words = (writer.extract_element(value, ir.IntType(32)(lane)) for value in (left, right))
        product = call_llvm(writer, "llvm.aarch64.neon.pmull64", ir.VectorType(ir.IntType(8), 16), *words)
        return writer.bitcast(product, _PAIR)
    halves = (shuffle(writer, value, value, [lane & 2, lane | 1]) for value in (left, right))
    return call_llvm(writer, "llvm.x86.pclmulqdq", _PAIR, *halves, ir.IntType(8)(0x11 * (lane & 1)))


def emit_product(writer: Any, instruction: str, left: Any, right: Any) -> tuple[Any, Any]:
    """The low and the high words of four products."""
    if instruction == "portable":

        def reverse(value: Any) -> Any:
            return call_llvm(writer, "llvm.bitreverse.v4i64", _QUAD, value)

        high = reverse(_portable_low(writer, reverse(left), reverse(right)))
        return _portable_low(writer, left, right), writer.lshr(high, constant(_QUAD, 1))
    if instruction == "vpclmulqdq":
        even, odd = (
            call_llvm(writer, "llvm.x86.pclmulqdq.256", _QUAD, left, right, ir.IntType(8)(0x11 * lane))
            for lane in (0, 1)
        )
    else:
        products = [_lane_product(writer, instruction, left, right, lane) for lane in range(4)]
        even, odd = (shuffle(writer, products[lane], products[lane + 2], [0, 1, 2, 3]) for lane in (0, 1))
    return shuffle(writer, even, odd, [0, 4, 2, 6]), shuffle(writer, even, odd, [1, 5, 3, 7])


def carryless_product(left: Vector, right: Vector) -> tuple[Vector, Vector]:
    """In a traced helper: return the low words and the high words, for two vectors of four uint64."""
    low, high = emit_product(builder(), INSTRUCTION, left.llvm, right.llvm)
    return Value(left.type, low), Value(left.type, high)
