"""Compilation with numba."""

import hashlib
import inspect
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, event, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import intrinsic

from arctime.source_code import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the assumption that numbers are finite: kernels use infinity as "impossible".
VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}
OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": VECTOR_MATH, "error_model": "numpy"}


DAMAGED = OSError, EOFError, pickle.UnpicklingError


class _CompilerTime(event.Listener):
    """Unlike numba's own timer, it can be read during a compilation, from another thread."""

    def __init__(self) -> None:
        self.depth = 0
        self.spent_and_since: tuple[float, float | None] = 0.0, None

    def seconds(self) -> float:
        spent, since = self.spent_and_since
        return spent if since is None else spent + time.monotonic() - since

    def on_start(self, _: event.Event) -> None:
        self.depth += 1
        self.spent_and_since = self.seconds(), time.monotonic()

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.spent_and_since = self.seconds(), None


_compiler_time = _CompilerTime()
event.register("numba:compiler_lock", _compiler_time)


def compile_seconds() -> float:
    """Return how long this process has spent compiling kernels or loading them."""
    return _compiler_time.seconds()


class _CacheFiles(IndexDataCacheFile):
    """Numba numbers its files of code, so two nodes that compile at once can take one name, and
    then load each other's. These are named for the processor, the signature and the source."""

    def save(self, key: Any, data: Any) -> None:
        digest = hashlib.sha256(repr((key, self._source_stamp, self._version)).encode())
        name = f"{self._index_name.removesuffix('.nbi')}.{digest.hexdigest()[:16]}.nbc"
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except DAMAGED:
            return {}


class _Cache(FunctionCache):
    """A cache that cannot be read or written, as on a full disk, only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CacheFiles(self._cache_path, self._impl.filename_base, stamp)

    def _guard_against_spurious_io_errors(self) -> Any:
        return suppress(*DAMAGED)


def kernel(function: Function, **more: Any) -> Function:
    """Compile on first use, and keep the machine code wherever numba finds a writable folder.

    The cache notices edits to a kernel's own file only, so this one must call no other file.

    Args:
        function: What to compile.
        **more: Further options for numba.

    Returns:
        The compiled function.
    """
    compiled: Any = numba.njit(**OPTIONS | more)(function)
    with suppress(RuntimeError):  # Neither the installation nor the home folder is writable.
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def kernel_across_files(function: Function) -> Function:
    """Compile a kernel whose parts lie in other files.

    It allocates nothing, and so counts no references. Numba names a cache after its function, so
    the name gets a hash of all that the file imports.

    Args:
        function: What to compile.

    Returns:
        The compiled function.
    """
    function.__qualname__ += f"_{code_digest(Path(inspect.getfile(function)))[:12]}"
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a part of a kernel, which allocates nothing.

    Python cannot call it.

    Args:
        function: What to compile.

    Returns:
        The compiled part.
    """
    internal: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **internal, **OPTIONS)(function))


def _move_rows(typing: Any, source: Any, start: Any, target: Any, to: Any, count: Any) -> Any:
    """In a kernel, target[to : to + count] = source[start : start + count].

    The arrays are contiguous and of one type, and may overlap. A loop takes several times as long.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        old, new = (context.make_array(source)(context, builder, values[k]) for k in (0, 2))
        row_bytes = builder.extract_value(old.strides, 0)
        origin, goal = (
            cgutils.pointer_add(builder, array.data, builder.mul(values[k], row_bytes))
            for array, k in ((old, 1), (new, 3))
        )
        cgutils.raw_memmove(builder, goal, origin, values[4], row_bytes)

    return types.void(source, types.intp, source, types.intp, types.intp), generate


move_rows: Any = intrinsic(_move_rows)
