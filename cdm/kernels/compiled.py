"""Decorators that compile functions with numba, with the options and the disk cache that all kernels use."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_IMPORT = re.compile(r"^from (cdm[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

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
    """A digest of the files that have kernels, and of all that they import: any may hold a constant."""
    root = Path(__file__).parent.parent
    texts = {
        ".".join(("cdm", *path.relative_to(root).with_suffix("").parts)).removesuffix(".__init__"): text
        for path in root.glob("**/*.py")
        for text in [path.read_text(encoding="utf-8")]
    }
    wanted = [module for module, text in texts.items() if "kernel\n" in text or "@shared\n" in text]
    for module in wanted:  # which grows meanwhile
        for package, names in _IMPORT.findall(texts[module]):
            imported = [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
            wanted += [name for name in imported if name in texts and name not in wanted]
    return hashlib.sha256("".join(texts[module] for module in sorted(wanted)).encode()).digest()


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
