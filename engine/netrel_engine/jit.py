"""How kernels are compiled and cached.

Every kernel is serial and releases the GIL, and `parallel` runs them on threads. Numba's own threading
layers are avoided: OpenMP kills a forked child, and the workqueue aborts under concurrent callers.

Kernels use no comprehensions: numba's pass that inlines them also drops writes to an array in a tuple.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, with a disk cache wherever one can be written."""
    # Numba checks only the kernel's own file for edits. It names the cache after the function, so a digest
    # in the name also retires the cache when a kernel that this one calls has changed.
    function.__qualname__ += "_" + _digest(function.__module__)
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no folder is writable
        return numba.njit(function, nogil=True, error_model="numpy")


@functools.cache
def _digest(module_name: str) -> str:
    """Digest a module's source, and that of the engine modules it has imported from."""
    module = sys.modules[module_name]
    used = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in vars(module).values()
    }
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    for name in sorted(name for name in used if name and name.startswith("netrel_engine.")):
        if name != module_name:
            digest.update(_digest(name).encode())
    return digest.hexdigest()[:8]
