"""Vectors of float32. There is no fused multiply-add and no reordering, so every CPU rounds alike."""

from typing import Any

from numba import types

from .tracing import Value, VectorType, builder, traced
from .vectors import Vector, call_llvm, lanewise


def _conversion(element: Any, instruction: str) -> Any:
    def convert(vector: Vector) -> Vector:
        result = VectorType(element, vector.type.lanes)
        return Value(result, getattr(builder(), instruction)(vector.llvm, result.llvm))

    return traced(convert)


to_float = _conversion(types.float32, "sitofp")
to_int32 = _conversion(types.int32, "fptosi")
float_of_bits = _conversion(types.float32, "bitcast")
bits_of_float = _conversion(types.int32, "bitcast")
widen_to_int32 = _conversion(types.int32, "sext")
widen_to_int16 = _conversion(types.int16, "sext")
narrow_to_uint8 = _conversion(types.uint8, "trunc")
narrow_to_int16 = _conversion(types.int16, "trunc")


@traced
def square_root(vector: Vector) -> Vector:
    """Return the correctly rounded square root of each lane."""
    return Value(vector.type, call_llvm(builder(), f"llvm.sqrt.v{vector.type.lanes}f32", vector.type.llvm, vector.llvm))


@lanewise
def at_most(writer: Any, left: Any, right: Any) -> Any:
    """Return the smaller of each pair of lanes."""
    return writer.select(writer.fcmp_ordered("<", left, right), left, right)


@lanewise
def at_least(writer: Any, left: Any, right: Any) -> Any:
    """Return the larger of each pair of lanes."""
    return writer.select(writer.fcmp_ordered(">", left, right), left, right)
