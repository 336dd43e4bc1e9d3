"""Every law beside its SciPy counterpart. Add a row here to test a new law."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxcdcp as cd

try:
    from scipy.integrate import tanhsinh
except ImportError:  # SciPy 1.14, the lowest that we allow, has it under a private name
    from scipy.integrate._tanhsinh import _tanhsinh as tanhsinh


class Continuous(NamedTuple):
    """min(X, cap) given X > threshold, for a SciPy law."""

    law: object
    cap: float = np.inf
    threshold: float = 0.0

    def expect(self, g, kink=np.inf):
        low = max(self.threshold, self.law.support()[0])
        edges = np.unique(np.clip([low, kink, self.law.median(), self.cap], low, self.cap))
        with np.errstate(all="ignore"):
            pieces = tanhsinh(
                lambda x: np.nan_to_num(g(x) * self.law.pdf(x), posinf=0.0),
                edges[:-1],
                edges[1:],
                minlevel=7,
                maxlevel=7,
            )
        at_cap = g(self.cap) * self.law.sf(self.cap) if self.cap < np.inf else 0.0
        return (pieces.integral.sum() + at_cap) / self.law.sf(self.threshold)


class Discrete(NamedTuple):
    values: object

    def expect(self, g, kink=None):
        return np.mean(g(np.asarray(self.values, float)))


class Row(NamedTuple):
    """`ours` and `theirs` both take `parameters`. `tilt` is an s at which E[exp(sX)] is finite."""

    ours: Callable
    theirs: Callable
    parameters: tuple
    tilt: float
    finite_moments: int = 2
    is_slow: bool = False


def lomax(shape, scale):
    return stats.lomax(shape, scale=scale)


def gamma(shape, rate):
    return stats.gamma(shape, scale=1 / rate)


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))


def pareto(shape, scale):
    return stats.pareto(shape, scale=scale)


def beta_prime(shape, lower_shape, scale):
    return stats.betaprime(lower_shape, shape, scale=scale)


def plain(ours, theirs, *rest, **options):
    return Row(ours, lambda *p: Continuous(theirs(*p)), *rest, **options)


def capped(ours, theirs, *rest, **options):
    return Row(
        lambda *p: cd.Capped(ours(*p[:-1]), p[-1]),
        lambda *p: Continuous(theirs(*p[:-1]), cap=p[-1]),
        *rest,
        **options,
    )


def truncated(ours, theirs, *rest, **options):
    return Row(
        lambda *p: cd.Truncated(ours(*p[:-1]), p[-1]),
        lambda *p: Continuous(theirs(*p[:-1]), threshold=p[-1]),
        *rest,
        **options,
    )


LOSSES = np.array([12.0, 0.0, 3.0, 3.0, 47.0, 8.5, 150.0])

LAWS = {
    "exponential": plain(cd.Exponential, lambda rate: gamma(1, rate), (0.2,), 0.1, is_slow=True),
    "gamma": plain(cd.Gamma, gamma, (3.0, 0.4), 0.05),
    "spiked gamma": plain(cd.Gamma, gamma, (0.3, 0.02), 0.01, is_slow=True),
    "constant": Row(cd.Constant, lambda value: Discrete([value]), (6.0,), 0.1, is_slow=True),
    "lomax": plain(cd.Lomax, lomax, (1.2, 100.0), -0.01, finite_moments=1),
    "pareto": plain(cd.Pareto, pareto, (0.8, 2.0), -0.002, finite_moments=0, is_slow=True),
    "lognormal": plain(cd.Lognormal, lognormal, (1.0, 1.5), -0.03, is_slow=True),
    "beta prime": plain(cd.BetaPrime, beta_prime, (3.5, 2.5, 10.0), -0.05, is_slow=True),
    "empirical": Row(
        lambda unit: cd.Empirical(unit * LOSSES), lambda unit: Discrete(unit * LOSSES), (1.1,), 0.02
    ),
    "capped lomax": capped(cd.Lomax, lomax, (0.9, 10.0, 500.0), 0.02),
    "capped pareto": capped(cd.Pareto, pareto, (1.5, 2.0, 1e4), 0.003, is_slow=True),
    "capped lognormal": capped(cd.Lognormal, lognormal, (2.0, 0.4, 300.0), 0.2, is_slow=True),
    "capped beta prime": capped(
        cd.BetaPrime, beta_prime, (1.5, 0.6, 10.0, 200.0), 0.02, is_slow=True
    ),
    "capped gamma": capped(cd.Gamma, gamma, (3.0, 0.4, 40.0), 0.6, is_slow=True),
    "capped empirical": Row(
        lambda cap: cd.Capped(cd.Empirical(LOSSES), cap),
        lambda cap: Discrete(np.minimum(LOSSES, cap)),
        (40.0,),
        0.05,
        is_slow=True,
    ),
    "truncated lomax": truncated(cd.Lomax, lomax, (2.5, 10.0, 4.0), -0.02, is_slow=True),
    "truncated gamma": truncated(cd.Gamma, gamma, (3.0, 0.4, 4.0), 0.2, is_slow=True),
}
