"""A slice without bounds checks, for the compiled loop."""

from collections.abc import Callable
from typing import Any

from numba import extending, types
from numba.core.imputils import impl_ret_borrowed

from cdm.arrays import Floats


def span(vector: Floats, start: int, stop: int) -> Floats:
    """`vector[start:stop]` of a contiguous vector, where 0 <= start <= stop <= len(vector).

    In a kernel the bounds are not checked. The loop makes a dozen slices a sample, and allowing for negative
    and overlong bounds took a sixth of its time.
    """
    return vector[start:stop]


def _typer(_context: Any) -> Callable[..., Any]:
    def result_type(vector: Any, start: Any, stop: Any) -> Any:
        return vector if (vector.ndim, vector.layout) == (1, "C") else None

    return result_type


def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    whole, start, stop = arguments
    part = context.make_array(signature.return_type)(context, builder, whole)
    part.data, part.nitems = builder.gep(part.data, [start]), builder.sub(stop, start)
    part.shape = builder.insert_value(part.shape, part.nitems, 0)
    return impl_ret_borrowed(context, builder, signature.return_type, part._getvalue())


extending.type_callable(span)(_typer)
extending.lower_builtin(span, types.Array, types.intp, types.intp)(_lower)
