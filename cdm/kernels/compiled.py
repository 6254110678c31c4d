"""Decorators that compile functions with numba, with the options and the disk cache that all kernels use."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_CONSTANTS = ("arena", "compiled", "lanes", "layout", "span", "values")

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    # No fastmath: it lets each processor reorder sums, and an alert must not depend on the machine.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache, as on a read-only file system
        return cast(_Function, numba.njit(**options)(function))
    # numba drops cached code when the kernel's own file changes, but not when one that it calls does. After
    # an upgrade that would run old code on new memory. It has no public way to say what else a kernel needs.
    with contextlib.suppress(AttributeError):
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, _kernel_sources())
    return cast(_Function, dispatcher)


@functools.cache
def _kernel_sources() -> bytes:
    """A digest of the files that have kernels, or constants that are compiled into them."""
    root = Path(__file__).parent.parent
    texts = {path: path.read_bytes() for path in sorted(root.glob("**/*.py"))}
    wanted = [text for path, text in texts.items() if path.stem in _CONSTANTS or b"kernel\n" in text]
    return hashlib.sha256(b"".join(wanted)).digest()


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call, and keep the machine code on disk."""
    return _compile(function)


def hot_kernel(function: _Function) -> _Function:
    """Like `kernel`, for code that runs once a sample. It may slice arrays but not allocate them.

    Without numba's runtime a slice costs no atomic reference count, which would outweigh the arithmetic.
    """
    return _compile(function, _nrt=False, forceinline=True)


def shared(function: _Function) -> _Function:
    """For a function that both Python and kernels call: plain Python in the first case, inlined in the
    second.
    """
    return cast(_Function, numba.extending.register_jitable(_nrt=False, forceinline=True)(function))


@hot_kernel
def larger(a: float, b: float) -> float:
    """`max` in one instruction. The built-in also tests for NaN, which keeps a loop from being vectorised."""
    return b if b > a else a
