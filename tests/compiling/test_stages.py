"""Within one process, a stage behaves as `jax.jit` does."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp.compiling import stage, stages


@stage("power", "unit")
def scaled(law, power, x=1.0, *, unit="m"):
    return cd.Exponential(law.rate**power * x * len(unit))


LAW = cd.Exponential(3.0)


def test_every_spelling_of_a_call_shares_one_program(programs):
    for x in (2.0, np.float64(2), np.array(2.0), jnp.asarray(2.0), jnp.float64(2)):
        assert scaled(LAW, 2, x).rate == scaled(x=x, power=2, law=LAW, unit="m").rate == 18
    assert programs == ["scaled"]


def test_what_shapes_a_program_gets_its_own(programs):
    assert scaled(LAW, 2, 2.0).rate == 18
    assert scaled(LAW, 3, 2.0).rate == 54
    assert scaled(LAW, 2, 2.0, unit="km").rate == 36
    assert scaled(LAW, 2).rate == 9
    assert scaled(LAW, 2, 2).rate == 18
    assert scaled(LAW, 2, np.ones(2)).rate.shape == (2,)
    assert len(programs) == 6


def test_bad_calls_raise_as_under_jit():
    for args, kwargs in [((LAW,), {}), ((LAW, 2, "x"), {}), ((LAW, 2), {"law": LAW})]:
        with pytest.raises((TypeError, ValueError)):
            scaled(*args, **kwargs)
    with pytest.raises(ValueError, match="hashable"):
        scaled(LAW, [2])


def test_under_a_trace_it_is_jit(programs):
    def rate(x):
        return scaled(LAW, 2, x).rate

    assert jax.grad(rate)(2.0) == 9
    assert jax.vmap(rate)(np.arange(2.0)).tolist() == [0, 9]
    assert "integer_pow" in str(jax.make_jaxpr(lambda: rate(2.0))())
    assert programs == []


def test_a_call_on_constants_under_grad_uses_the_program(programs):
    assert jax.grad(lambda y: y * scaled(LAW, 2, 2.0).rate)(1.0) == scaled(LAW, 2, 2.0).rate
    assert programs == ["scaled"]


def test_a_static_function_may_close_over_a_tracer():
    applied = stage("function")(lambda function, x: function(x))
    assert jax.grad(lambda y: applied(lambda x: x * y, 3.0))(1.0) == 3


def test_settings_are_honoured():
    assert scaled(LAW, 2, 2.0).rate.dtype == np.float64
    with jax.enable_x64(False):
        assert scaled(LAW, 2, 2.0).rate.dtype == np.float32
    assert scaled(LAW, 2, 2.0).rate.dtype == np.float64

    added, arrays = stage()(lambda x, y: x + y), (np.ones(2), np.ones((2, 2)))
    added(*arrays)
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        added(*arrays)

    assert np.isnan(added(np.inf, -np.inf))
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        added(np.inf, -np.inf)
    with jax.disable_jit():
        assert stage()(lambda x: 1 if x > 0 else 0)(2.0) == 1


def test_keys_go_in_and_come_out():
    split = stage()(lambda key: jax.random.split(key))
    for kind in ("threefry2x32", "rbg", "threefry2x32"):
        key = jax.random.key(1, impl=kind)
        assert (split(key) == jax.random.split(key)).all()


def test_threads_compile_once(programs):
    scaled(LAW, 1)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: scaled(LAW, 2, x).rate, range(4))) == [0, 9, 18, 27]
    assert len(programs) == 2


def test_clearing_jaxs_caches_frees_the_programs(programs):
    scaled(LAW, 2)
    memory = weakref.ref(stages._memory())
    jax.clear_caches()
    gc.collect()
    assert memory() is None
    scaled(LAW, 2)
    assert len(programs) == 2
