"""SIMD operations on a few neighbouring array elements. Only kernels can call them.

numba unrolls a short loop into one instruction an element. These ask LLVM for vectors, which it makes of
whatever the processor has. They check no bounds, and `lanes` must be a constant.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic(prefer_literal=True)


class _Vectors:
    """Reads and writes vectors in the arrays among a call's arguments, each followed by its offset."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._context, self._builder, self._types, self._values = context, builder, signature.args, arguments
        self.lanes: int = signature.args[-1].literal_value

    def _pointer(self, which: int) -> Any:
        array = self._context.make_array(self._types[which])(
            self._context, self._builder, self._values[which]
        )
        kind = ir.VectorType(self._context.get_data_type(self._types[which].dtype), self.lanes)
        return self._builder.bitcast(
            self._builder.gep(array.data, [self._values[which + 1]]), kind.as_pointer()
        )

    def load(self, which: int) -> Any:
        return self._builder.load(self._pointer(which), align=4)

    def store(self, which: int, vector: Any) -> None:
        self._builder.store(vector, self._pointer(which), align=4)


@_intrinsic
def count_below(_: Any, array: Any, at: Any, key: Any, lanes: Any) -> Any:
    """How many of `array[at : at + lanes]` are less than `key`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _Vectors(context, builder, signature, arguments)
        values, zeros = vectors.load(0), ir.Constant(ir.VectorType(ir.IntType(32), vectors.lanes), None)
        first = builder.insert_element(
            ir.Constant(values.type, ir.Undefined), arguments[2], ir.IntType(32)(0)
        )
        compare = builder.fcmp_ordered if isinstance(array.dtype, types.Float) else builder.icmp_signed
        below = compare("<", values, builder.shuffle_vector(first, first, zeros))
        return builder.zext(builder.ctpop(builder.bitcast(below, ir.IntType(vectors.lanes))), ir.IntType(64))

    return types.int64(array, types.intp, array.dtype, lanes), generate


@_intrinsic
def add_floats(_: Any, array: Any, at: Any, steps: Any, steps_at: Any, lanes: Any) -> Any:
    """`array[at : at + lanes] += steps[steps_at : steps_at + lanes]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _Vectors(context, builder, signature, arguments)
        vectors.store(0, builder.fadd(vectors.load(0), vectors.load(2)))
        return context.get_dummy_value()

    return types.none(array, types.intp, steps, types.intp, lanes), generate


@_intrinsic
def add_above(
    _: Any, array: Any, at: Any, steps: Any, steps_at: Any, floors: Any, floors_at: Any, lanes: Any
) -> Any:
    """Adds `steps` to `lanes` integers of `array`, and raises each sum to at least its entry of `floors`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = _Vectors(context, builder, signature, arguments)
        sums, least = builder.add(vectors.load(0), vectors.load(2)), vectors.load(4)
        vectors.store(0, builder.select(builder.icmp_signed(">", sums, least), sums, least))
        return context.get_dummy_value()

    return types.none(array, types.intp, steps, types.intp, floors, types.intp, lanes), generate
