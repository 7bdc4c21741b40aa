"""The operations on vectors that the kernels need, beside the operators of tracing.Value.

Results are the same on every CPU. Loads and stores are unaligned and unchecked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .tracing import Value, VectorType, as_type, builder, traced

Vector = Value


def call_llvm(writer: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to the LLVM intrinsic of this name, whose result has the type `result`."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return writer.call(cgutils.get_or_insert_function(writer.module, signature, name), arguments)


def shuffle(writer: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Emit a vector of the lanes in `order`, which counts through the first vector and on into the second."""
    return writer.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def constant(vector_type: Any, value: int) -> Any:
    """Return an LLVM vector with this value in every lane."""
    return ir.Constant(vector_type, [value] * vector_type.count)


def _pointer(array: Any, index: Any, pointee: Any) -> Any:
    return builder().bitcast(array.address(index), pointee.as_pointer())


def load_as(element: Any, lanes: int, array: Any, index: Any) -> Vector:
    """In a traced helper: read one vector of this type that starts at array[index]."""
    kind = VectorType(element, lanes)
    return Value(kind, builder().load(_pointer(array, index, kind.llvm), align=1))


def loader(element: Any, lanes: int) -> Any:
    """Make load(array, index), which reads one vector that starts at array[index]."""
    return traced(lambda array, index: load_as(element, lanes, array, index))


def vector_of(element: Any, numbers: list[Any]) -> Vector:
    """In a traced helper: return a vector of these constants."""
    kind = VectorType(element, len(numbers))
    return Value(kind, ir.Constant(kind.llvm, numbers))


def splatter(element: Any, lanes: int) -> Any:
    """Make splat(value), which fills a vector with one integer."""
    return traced(lambda value: as_type(value, VectorType(element, lanes)))


@traced
def store(array: Any, index: Any, vector: Vector) -> None:
    """Write a whole vector to the array, from array[index] on."""
    builder().store(vector.llvm, _pointer(array, index, vector.type.llvm), align=1)


@traced
def store_signs(octets: Any, index: Any, vector: Vector) -> None:
    """Write each lane's top bit as packed bits, lane 0 in the lowest bit of octets[index]."""
    word = ir.IntType(vector.type.lanes)
    bits = builder().bitcast(builder().icmp_signed("<", vector.llvm, constant(vector.type.llvm, 0)), word)
    builder().store(bits, _pointer(octets, index, word), align=1)


def load_bits_as(element: Any, lanes: int, octets: Any, index: Any) -> Vector:
    """In a traced helper: the inverse of store_signs. A lane is all ones where its bit is set."""
    kind = VectorType(element, lanes)
    bits = builder().load(_pointer(octets, index, ir.IntType(lanes)), align=1)
    return Value(kind, builder().sext(builder().bitcast(bits, ir.VectorType(ir.IntType(1), lanes)), kind.llvm))


def lanewise(emit_lanes: Callable[..., Any]) -> Any:
    """Make an operation on a vector and a second vector or integer from emit_lanes(writer, left, right)."""
    return traced(
        lambda left, right: Value(left.type, emit_lanes(builder(), left.llvm, as_type(right, left.type).llvm))
    )


def _named(name: str) -> Any:
    def emit(writer: Any, left: Any, right: Any) -> Any:
        return call_llvm(writer, f"llvm.{name}.v{left.type.count}i{left.type.element.width}", left.type, left, right)

    return lanewise(emit)


add_signed = _named("sadd.sat")
subtract_signed = _named("ssub.sat")
add_unsigned = _named("uadd.sat")
subtract_unsigned = _named("usub.sat")
min_unsigned = _named("umin")
max_unsigned = _named("umax")
min_signed = _named("smin")
max_signed = _named("smax")


def picked(vector: Vector, order: list[int]) -> Vector:
    """In a traced helper: return a vector of any length, whose lane j is lane order[j] of this one."""
    return Value(VectorType(vector.element, len(order)), shuffle(builder(), vector.llvm, vector.llvm, order))


def folded(vector: Vector, lanes: int) -> Vector:
    """In a traced helper: add a vector's upper half to its lower one, until so many lanes are left."""
    while (count := vector.type.lanes) > lanes:
        vector = picked(vector, list(range(count // 2))) + picked(vector, list(range(count // 2, count)))
    return vector


@traced
def lane_of(vector: Vector, lane: Any) -> Value:
    """Return one lane as a number."""
    return Value(vector.element, builder().extract_element(vector.llvm, as_type(lane, types.int64).llvm))


@traced
def with_lane(vector: Vector, lane: Any, number: Any) -> Vector:
    """Return a vector of 64-bit lanes with one of them replaced."""
    place = as_type(lane, types.int64).llvm
    return Value(vector.type, builder().insert_element(vector.llvm, as_type(number, vector.element).llvm, place))


@traced
def sum_of_lanes(vector: Vector) -> Value:
    """Return the sum of signed lanes, as an int64."""
    wide = ir.VectorType(ir.IntType(64), vector.type.lanes)
    name = f"llvm.vector.reduce.add.v{wide.count}i64"
    return Value(types.int64, call_llvm(builder(), name, wide.element, builder().sext(vector.llvm, wide)))


@traced
def magnitude(vector: Vector) -> Vector:
    """The absolute value, to be read as unsigned."""
    name = f"llvm.abs.v{vector.type.lanes}i{vector.element.bitwidth}"
    return Value(vector.type, call_llvm(builder(), name, vector.type.llvm, vector.llvm, ir.IntType(1)(0)))


@traced
def where_equal(left: Vector, right: Vector, equal: Vector, other: Vector) -> Vector:
    """Return the lanes of `equal` where left and right are the same, and else those of `other`."""
    is_equal = builder().icmp_signed("==", left.llvm, right.llvm)
    return Value(equal.type, builder().select(is_equal, equal.llvm, other.llvm))


@traced
def any_below(vector: Vector, limit: Any) -> Value:
    """Whether any lane, read as unsigned, is below the integer."""
    below = builder().icmp_unsigned("<", vector.llvm, as_type(limit, vector.type).llvm)
    word = ir.IntType(vector.type.lanes)
    return Value(types.boolean, builder().icmp_unsigned("!=", builder().bitcast(below, word), word(0)))


@traced
def count_ones(word: Value) -> Value:
    """Return the number of set bits in an unsigned integer."""
    return as_type(Value(word.type, builder().ctpop(word.llvm)), types.int64)
