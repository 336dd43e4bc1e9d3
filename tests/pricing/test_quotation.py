import pytest

import jaxcdcp as cd
from tests import oracle
from tests.cases import paper


def test_each_part_of_the_loading_is_its_shapley_value_by_scipy():
    at_rest = {"theta": 1, "psi": 1, "nu": 0}

    def premium(*loaded):
        return oracle.stop_loss(b=0, **{k: x for k, x in at_rest.items() if k not in loaded})

    parts = {"b": oracle.stop_loss() - premium(*at_rest)}
    for name in at_rest:
        x, y = set(at_rest) - {name}
        # Of the six orders, two apply this loading first, and two apply it last.
        others = {(): 2, (x,): 1, (y,): 1, (x, y): 2}
        parts[name] = sum(n * (premium(name, *k) - premium(*k)) for k, n in others.items()) / 6

    quote = cd.quote(*paper())
    assert quote.loading == pytest.approx(parts, rel=1e-8)
    assert quote.net.value == pytest.approx(2.560262784, rel=1e-8)
    assert quote.ratio == pytest.approx(22.705443411 / 2.560262784, rel=1e-8)
    assert sum(quote.loading.values()) == pytest.approx(22.705443411 - 2.560262784, rel=1e-8)


def test_a_parameter_left_at_rest_gets_no_part():
    quote = cd.quote(*paper(theta=1, nu=0, b=0))
    only = {"theta": 0, "psi": float(quote.gross.value) - 2.560262784, "nu": 0, "b": 0}
    assert quote.loading == pytest.approx(only, abs=1e-8)
