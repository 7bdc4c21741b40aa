"""Operations for which a CPU has one instruction that LLVM does not find by itself. Every CPU gives the same result."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .floats import widen_to_int32
from .target import CPU_FEATURES
from .tracing import Value, VectorType, as_type, builder, traced
from .vectors import Vector, call_llvm, constant, lanewise, picked, shuffle

TABLE_ENTRIES = 16
_AVX512_BITS = 512
_AVX2_BITS = 256
_NEON_BITS = 128
# The widths of the lanes that an instruction takes and gives, if they differ.
_LaneBits = tuple[int, int] | None


def _bits(vector: Any) -> int:
    return int(vector.type.count * vector.type.element.width)


def _has_avx2_for(vector: Any) -> bool:
    return "avx2" in CPU_FEATURES and _bits(vector) >= _AVX2_BITS


def _fills_avx512(features: frozenset[str], vector: Any) -> bool:
    return "avx512bw" in features and _bits(vector) >= _AVX512_BITS


def _by_registers(writer: Any, name: str, register_bits: int, *vectors: Any, bits: _LaneBits = None) -> Any:
    """Call an instruction on each register's worth of the vectors, and join the results."""
    if _bits(vectors[0]) == register_bits:
        widths = bits or [vectors[0].type.element.width] * 2
        taken, given = (ir.VectorType(ir.IntType(width), register_bits // width) for width in widths)
        return call_llvm(writer, name, given, *(writer.bitcast(each, taken) for each in vectors))
    order = list(range(vectors[0].type.count))
    low, high = (
        _by_registers(writer, name, register_bits, *(shuffle(writer, each, each, part) for each in vectors), bits=bits)
        for part in (order[: len(order) // 2], order[len(order) // 2 :])
    )
    return shuffle(writer, low, high, list(range(2 * low.type.count)))


def _on_x86(writer: Any, features: frozenset[str], name: str, *vectors: Any, bits: _LaneBits = None) -> Any:
    """Call an instruction that both AVX2 and AVX-512 have, on the widest registers that the vectors fill."""
    if _fills_avx512(features, vectors[0]):
        return _by_registers(writer, f"llvm.x86.avx512.{name}.512", _AVX512_BITS, *vectors, bits=bits)
    return _by_registers(writer, f"llvm.x86.avx2.{name}", _AVX2_BITS, *vectors, bits=bits)


@lanewise
def multiply_high(writer: Any, left: Any, right: Any) -> Any:
    """The upper half of the unsigned product of 16-bit lanes."""
    # LLVM widens a chain of the generic form to 32 bits, which halves the decoder's speed.
    if _has_avx2_for(left):
        return _on_x86(writer, CPU_FEATURES, "pmulhu.w", left, right)
    wide = ir.VectorType(ir.IntType(32), left.type.count)
    product = writer.mul(writer.zext(left, wide), writer.zext(right, wide))
    return writer.trunc(writer.lshr(product, constant(wide, 16)), left.type)


@lanewise
def multiply_fractions(writer: Any, left: Any, right: Any) -> Any:
    """The product of signed 16-bit fractions of 2¹⁵, rounded to the nearest."""
    if _has_avx2_for(left):
        return _on_x86(writer, CPU_FEATURES, "pmul.hr.sw", left, right)
    wide = ir.VectorType(ir.IntType(32), left.type.count)
    product = writer.mul(writer.sext(left, wide), writer.sext(right, wide))
    return writer.trunc(writer.ashr(writer.add(product, constant(wide, 1 << 14)), constant(wide, 15)), left.type)


def pair_products(left: Vector, right: Vector) -> Vector:
    """In a traced helper: of two int16 vectors, left[2j]·right[2j] + left[2j + 1]·right[2j + 1], as int32."""
    if _has_avx2_for(left.llvm):
        name = "pmaddw.d" if _fills_avx512(CPU_FEATURES, left.llvm) else "pmadd.wd"
        sums = _on_x86(builder(), CPU_FEATURES, name, left.llvm, right.llvm, bits=(16, 32))
        return Value(VectorType(types.int32, left.type.lanes // 2), sums)
    products = widen_to_int32(left) * widen_to_int32(right)
    lanes = list(range(left.type.lanes))
    return picked(products, lanes[0::2]) + picked(products, lanes[1::2])


def sealed(vector: Vector) -> Vector:
    """In a traced helper: the same vector, with all that LLVM knows of it hidden.

    For AVX-512 it would turn one multiplication by a constant, or one shift, into two or three slower instructions.
    """
    if "avx512bw" not in CPU_FEATURES or _bits(vector.llvm) != _AVX512_BITS:
        return vector
    nothing = ir.InlineAsm(ir.FunctionType(vector.llvm.type, [vector.llvm.type]), "", "=v,0")
    return Value(vector.type, builder().call(nothing, [vector.llvm], attrs=("readnone", "nounwind")))


def held(number: int, like: Vector) -> Vector:
    """In a traced helper: a sealed vector of one number, which is made once and then stays in a register."""
    with builder().goto_entry_block():
        return sealed(as_type(number, like.type))


def byte_times(pairs: Vector, is_high: bool, factor: int) -> Vector:
    """In a traced helper: the signed low or high byte of each 16-bit lane, times a factor below 128."""
    if not _has_avx2_for(pairs.llvm):
        return ((pairs if is_high else pairs << 8) >> 8) * factor
    factors = held(factor << 8 if is_high else factor, pairs).llvm
    name = "pmaddubs.w" if _fills_avx512(CPU_FEATURES, factors) else "pmadd.ub.sw"
    return Value(pairs.type, _on_x86(builder(), CPU_FEATURES, name, factors, pairs.llvm, bits=(8, 16)))


@lanewise
def with_sign_of(writer: Any, size: Any, model: Any) -> Any:
    """size times the sign of model: −1, 0 or 1. For lanes of 8 or 16 bits."""
    # AVX-512 lacks this instruction, and its masks are quicker than two halves.
    if _has_avx2_for(size) and (_bits(size) == _AVX2_BITS or "avx512bw" not in CPU_FEATURES):
        name = "llvm.x86.avx2.psign." + {8: "b", 16: "w"}[size.type.element.width]
        return _by_registers(writer, name, _AVX2_BITS, size, model)
    zero = constant(size.type, 0)
    signed = writer.select(writer.icmp_signed("<", model, zero), writer.sub(zero, size), size)
    return writer.select(writer.icmp_signed("==", model, zero), zero, signed)


def emit_look_up(writer: Any, features: frozenset[str], table: tuple[int, ...], places: Any) -> Any:
    """Emit the code that reads a table of 16 bytes at each lane's place, with one shuffle where there is one."""
    kind = places.type
    places = call_llvm(writer, f"llvm.umin.v{kind.count}i8", kind, places, constant(kind, TABLE_ENTRIES - 1))
    repeated = ir.Constant(kind, list(table) * (kind.count // TABLE_ENTRIES))
    if "avx2" in features:
        return _on_x86(writer, features, "pshuf.b", repeated, places)
    if "neon" in features:
        return _by_registers(writer, "llvm.aarch64.neon.tbl1.v16i8", _NEON_BITS, repeated, places)
    result = constant(kind, table[0])
    for index in range(1, TABLE_ENTRIES):
        if table[index] != table[index - 1]:
            reached = writer.icmp_signed(">", places, constant(kind, index - 1))
            result = writer.select(reached, constant(kind, table[index]), result)
    return result


def look_up(table: tuple[int, ...], places: Vector) -> Vector:
    """In a traced helper: read a table at 32 or more unsigned bytes. The last of its 16 entries serves all beyond."""
    return Value(places.type, emit_look_up(builder(), CPU_FEATURES, table, places.llvm))


@traced
def reordered(vector: Vector, order: Vector) -> Vector:
    """Of eight 32-bit lanes: lane i of the result is lane order[i] of the vector."""
    if "avx2" in CPU_FEATURES:
        return Value(
            vector.type, call_llvm(builder(), "llvm.x86.avx2.permd", vector.type.llvm, vector.llvm, order.llvm)
        )
    result = vector.llvm
    for lane in map(ir.IntType(32), range(vector.type.lanes)):
        picked = builder().extract_element(vector.llvm, builder().extract_element(order.llvm, lane))
        result = builder().insert_element(result, picked, lane)
    return Value(vector.type, result)


def _prefetch(array: Any, index: Any, closeness: int) -> None:
    place = builder().bitcast(array.address(index), cgutils.voidptr_t)
    reading, locality, data = map(cgutils.int32_t, (0, closeness, 1))
    call_llvm(builder(), "llvm.prefetch.p0", ir.VoidType(), place, reading, locality, data)


@traced
def prefetch(array: Any, index: Any) -> None:
    """Ask for array[index] ahead of its use. It may lie outside the array."""
    _prefetch(array, index, closeness=3)


@traced
def prefetch_far(array: Any, index: Any) -> None:
    """As prefetch, but only as far as the second-level cache, for a use that is long in coming."""
    _prefetch(array, index, closeness=2)
