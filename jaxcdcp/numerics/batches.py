"""`vmap` in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

# Four megabytes in each array, which a processor's last cache still holds.
_NUMBERS_IN_A_BATCH = 2**19


def in_batches(fn: Callable[[Any], Any], rows: Any, numbers_per_row: int) -> Any:
    """Map `fn` over rows. Unlike `lax.map`, it pads the last batch, to compile `fn` once."""
    size = len(jax.tree.leaves(rows)[0])
    batches = -(-size // max(1, _NUMBERS_IN_A_BATCH // numbers_per_row))
    if batches <= 1:
        return jax.vmap(fn)(rows)
    if batches == size:  # without vmap, a `cond` runs only the branch that it needs
        return lax.map(jax.checkpoint(fn), rows)
    index = jnp.minimum(jnp.arange(size + -size % batches), size - 1).reshape(batches, -1)
    padded = jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], rows)
    results = lax.map(jax.checkpoint(jax.vmap(fn)), padded)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:size], results)
