"""The one way that kernels are compiled.

Kernels release the GIL and are threaded from Python (see ``parallel``). That compiles several
times faster than numba's own ``parallel=True``, and is safe inside other people's threads.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, without importing the whole compiler before it loads machine code.

    Of all that this prepares, such code needs only the allocator.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None  # The file could not be read just now.


_CAN_LOAD_QUICKLY = all(
    hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")
)
"""Those are not numba's public names, so a later version may have to load in its own way."""


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if not numba.config.DISABLE_JIT:
        try:
            # numba caches beside the source, or in the user's cache folder if that is read-only.
            dispatcher.enable_caching()
            if _CAN_LOAD_QUICKLY:
                dispatcher._cache.__class__ = _QuickCache
        except RuntimeError:
            logging.getLogger(__name__).debug("No writable cache for %s.", function.__name__)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered so that they vectorise; NaN and inf keep their meaning.

    The order is fixed at compile time, so results still do not depend on the thread count.
    """
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no array, compiled without the reference counts that slow hot loops."""
    return _compiled(function, _nrt=False)


def merged_kernel(function: Function) -> Function:
    """A bare kernel that LLVM merges into its callers, for one that takes large named tuples.

    A call copies every field of its arguments, which can take longer than the work. Unlike an
    inline kernel, this one is typed only once.
    """
    return _compiled(function, _nrt=False, forceinline=True)


def inline_kernel(function: Function) -> Function:
    """A few lines that are pasted into each kernel that calls them."""
    return _compiled(function, inline="always")


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger(__name__).info(
        "Compiling what this job needs; later runs take it from the cache."
    )


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("neohergm."):
            _announce_compiling()

    def on_end(self, happening: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _CompileListener())
