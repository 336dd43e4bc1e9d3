"""Sharing work among all of JAX's devices, on one host or several."""

from .hosts import check_same_inputs as check_same_inputs
from .hosts import connect, is_main_process
from .rows import Layout as Layout
from .rows import device_memory as device_memory
from .rows import map_rows as map_rows
from .threads import in_threads as in_threads

__all__ = ["connect", "is_main_process"]
