"""Small stages, which test_programs.py adds to a copy of the package."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxcdcp.compiling import stage

FACTOR = 6.0


@stage()
def product(x):
    print("traced")
    return FACTOR * x


@stage()
def algebra(x, key):
    root = jnp.linalg.solve(jnp.diag(x), np.arange(4.0)) + jnp.linalg.eigvalsh(jnp.diag(x))
    return jnp.fft.irfft(jnp.fft.rfft(root)) + jax.random.uniform(key), jax.random.split(key)


@stage()
def host(x):
    return jax.pure_callback(np.sqrt, x, x)


@stage("order")
def gathered(x, order):
    mesh = Mesh(np.array(jax.devices())[list(order)], ("rows",))
    return jax.shard_map(
        lambda part: jax.lax.all_gather(part + jax.lax.axis_index("rows"), "rows", tiled=True),
        mesh=mesh,
        in_specs=PartitionSpec("rows"),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(x)
