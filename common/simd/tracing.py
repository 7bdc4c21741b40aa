"""Helpers of kernels that write their code straight into the caller, and so take next to no time to compile.

Such a helper runs as plain Python while its caller is compiled. Its arguments are Values, and each operation on one
writes an instruction. So a Python loop in it is unrolled, and an `if` can look only at types and constants.
"""

import operator
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model, type_callable

# Numba compiles one function at a time, under a lock.
_builders: list[Any] = []


def builder() -> Any:
    """Return the writer of LLVM instructions for the helper that is being traced."""
    return _builders[-1]


class VectorType(types.Type):
    """The Numba type of so many lanes of one element type."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        super().__init__(name=f"Vector({element} x {lanes})")

    @property
    def llvm(self) -> Any:
        """The same type as LLVM spells it."""
        lane = ir.FloatType() if self.element == types.float32 else ir.IntType(self.element.bitwidth)
        return ir.VectorType(lane, self.lanes)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def _operator(signed: str = "", unsigned: str = "", floating: str = "") -> Callable[["Value", Any], "Value"]:
    def apply(left: "Value", right: Any) -> "Value":
        element = left.element
        name = floating if element == types.float32 else signed if element.signed else unsigned or signed
        return Value(left.type, getattr(builder(), name)(left.llvm, as_type(right, left.type).llvm))

    return apply


class Value:
    """A number, a vector or an array in a kernel, with its Numba type. A short integer is widened to int64.

    The operators work lane by lane, in the type of the left side. >> follows the sign of that type.
    """

    def __init__(self, kind: Any, llvm: Any) -> None:
        if isinstance(kind, types.Integer) and kind.bitwidth < 64:
            llvm = (builder().sext if kind.signed else builder().zext)(llvm, ir.IntType(64))
            kind = types.int64
        self.type = kind
        self.llvm = llvm

    @property
    def element(self) -> Any:
        """The type of one lane or of one item, or that of the number itself."""
        return getattr(self.type, "element", None) or getattr(self.type, "dtype", self.type)

    def address(self, index: Any) -> Any:
        """Return an LLVM pointer to an item of a contiguous array. The index is flat, and is not checked."""
        data = cpu_target.target_context.data_model_manager[self.type].get(builder(), self.llvm, "data")
        return builder().gep(data, [as_type(index, types.int64).llvm])

    def __getitem__(self, index: Any) -> "Value":
        return Value(self.element, builder().load(self.address(index)))

    def __setitem__(self, index: Any, value: Any) -> None:
        builder().store(_converted(value, self.element), self.address(index))

    def __bool__(self) -> bool:
        raise TypeError("a traced helper cannot branch on a value")

    __add__ = __radd__ = _operator("add", floating="fadd")
    __sub__ = _operator("sub", floating="fsub")
    __mul__ = __rmul__ = _operator("mul", floating="fmul")
    __truediv__ = _operator(floating="fdiv")
    __xor__ = _operator("xor")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __lshift__ = _operator("shl")
    __rshift__ = _operator("ashr", unsigned="lshr")


def _converted(number: Any, kind: Any) -> Any:
    context = cpu_target.target_context
    if isinstance(number, Value):
        return context.cast(builder(), number.llvm, number.type, kind)
    return context.get_constant(kind, number)


def as_type(value: Any, kind: Any) -> Value:
    """Convert a Value or a Python number to this type. A number fills every lane of a vector."""
    if isinstance(value, Value) and isinstance(value.type, VectorType):
        return value
    if not isinstance(kind, VectorType):
        return Value(kind, _converted(value, kind))
    lane = _converted(value, kind.element)
    if isinstance(lane, ir.Constant):
        return Value(kind, ir.Constant(kind.llvm, [lane] * kind.lanes))
    first = builder().insert_element(ir.Constant(kind.llvm, None), lane, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), kind.lanes), None)
    return Value(kind, builder().shuffle_vector(first, first, everywhere))


def each(start: Any, end: Any, step: int = 1) -> Iterator[Any]:
    """As range, for a loop that stays one in the kernel. No Value may pass from one of its turns to the next."""
    limits = (as_type(limit, types.int64).llvm for limit in (start, end, step))
    with cgutils.for_range_slice(builder(), *limits) as (index, _):
        yield Value(types.int64, index)


def when_equal(value: Any, constant: int) -> Any:
    """Return a context whose code the kernel runs only if this integer or bool has that value."""
    return builder().if_then(builder().icmp_signed("==", value.llvm, value.llvm.type(constant)))


def _unpacked(kind: Any, llvm: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return Value(kind, llvm)
    items = [_unpacked(item, builder().extract_value(llvm, place)) for place, item in enumerate(kind)]
    return kind.instance_class(*items) if isinstance(kind, types.BaseNamedTuple) else tuple(items)


def _packed(result: Any) -> Value:
    if result is None:
        return Value(types.none, cpu_target.target_context.get_dummy_value())
    if not isinstance(result, tuple):
        return result if isinstance(result, Value) else as_type(result, types.int64)
    items = [_packed(item) for item in result]
    kind = types.Tuple([item.type for item in items])
    return Value(kind, cpu_target.target_context.make_tuple(builder(), kind, [item.llvm for item in items]))


def _trace(function: Callable[..., Any], writer: Any, kinds: Any, arguments: Any) -> Value:
    _builders.append(writer)
    try:
        return _packed(function(*map(_unpacked, kinds, arguments)))
    finally:
        _builders.pop()


def _emitter(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda _, writer, signature, arguments: _trace(function, writer, signature.args, arguments).llvm


def offer_to_kernels(function: Callable[..., Any], result_type: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Tell Numba the result_type(types of the arguments) of a call, and how to emit it, as for lower_builtin."""

    class Typing(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            kinds = tuple(map(types.unliteral, arguments))
            return result_type(kinds)(*kinds)

    templates.infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(emit)


def traced(function: Callable[..., Any]) -> Any:
    """Let kernels call this helper. One that only other traced helpers call needs no decorator."""

    @cache
    def result_type(kinds: tuple[Any, ...]) -> Any:
        trial = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "trial")
        arguments = map(cpu_target.target_context.get_constant_undef, kinds)
        return _trace(function, ir.IRBuilder(trial.append_basic_block()), kinds, arguments).type

    offer_to_kernels(function, result_type, _emitter(function))
    return function


# Kernels have the same operators on vectors.
for _name in ("add", "sub", "mul", "truediv", "xor", "and_", "or_", "lshift", "rshift"):
    _function = getattr(operator, _name)
    type_callable(_function)(lambda _: lambda left, right: left if isinstance(left, VectorType) else None)
    lower_builtin(_function, VectorType, VectorType)(_emitter(_function))
    lower_builtin(_function, VectorType, types.Number)(_emitter(_function))
