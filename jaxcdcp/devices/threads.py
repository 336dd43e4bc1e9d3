"""Using several cores of one CPU device."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def in_threads(fn: Callable[[Any], Any], items: list) -> list:
    """`fn` of each item, side by side. If there are several, `fn` must use no tracer.

    JAX runs one thread's programs in turn. So does XLA with independent loops in one program, as
    they share their scratch memory. Only programs that different threads start can overlap.
    """
    is_x64 = jax.enable_x64.value  # which the caller may have set for its own thread only

    def start(item: Any) -> Any:
        with jax.enable_x64(is_x64):
            return fn(item)

    # One pool would hand a second item to a thread whose program is still running.
    threads = [ThreadPoolExecutor(1) for _ in items[1:]]
    others = [thread.submit(start, item) for thread, item in zip(threads, items[1:], strict=True)]
    return [fn(items[0]), *(other.result() for other in others)]
