"""Using several cores of one CPU device."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def in_threads(fn: Callable[[Any], Any], items: list) -> list:
    """`fn` of each item, side by side. If there are several, `fn` must use no tracer.

    JAX runs one thread's programs in turn. So does XLA with independent loops in one program, as
    they share their scratch memory. Only programs from different threads overlap.
    """
    is_x64 = jax.enable_x64.value  # which the caller may have set for its own thread only

    def run(item: Any) -> Any:
        with jax.enable_x64(is_x64):
            return jax.block_until_ready(fn(item))

    pool = ThreadPoolExecutor(len(items))  # which starts no thread for a single item
    others = pool.map(run, items[1:])
    pool.shutdown(wait=False)  # or an interrupt would have to wait for them
    return [fn(items[0]), *others]
