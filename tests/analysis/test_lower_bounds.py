import numpy as np
import pytest

import lmiform as lf
from lmiform.analysis.balancing import balance
from lmiform.analysis.lower_bounds import h2_bounds, sample_bounds, telling_frequencies
from lmiform.numerics.grids import pole_grid
from lmiform.systems.transforms import truncate
from support import lyapunov_h2, random_system, response


def test_h2_bounds_of_the_gas_turbine():
    G = balance(lf.example("autm")).system
    assert np.allclose(h2_bounds(G)[4:7] / lyapunov_h2(G), [0.0841976, 0.045337, 0.0267626], rtol=1e-5)


@pytest.mark.parametrize(
    "G",
    [
        random_system(0, "mimo"),
        random_system(0, "discrete"),
        lf.StateSpace.from_tf([1], np.poly([-1] * 6)),
        lf.StateSpace.from_tf([1, 2, 3, -1, 0.5], [1, 0, 0, 0, 0, 0], dt=1),
    ],
    ids=["mimo", "discrete", "repeated pole", "finite impulse response"],
)
def test_h2_bounds_are_exact_at_order_zero_and_below_truncation(G):
    system = balance(G).system
    errors = [lyapunov_h2(system - truncate(system, k)) for k in range(5)]
    bounds = h2_bounds(system)[:5]
    assert bounds[0] == pytest.approx(errors[0], rel=1e-8)
    assert np.all(bounds[1:] <= errors[1:])
    assert np.all(bounds[1:] > 0.1 * np.array(errors[1:]))


@pytest.mark.parametrize("kind", ["plain", "mimo", "light"])
def test_sample_bounds_approach_the_hankel_singular_values(kind):
    G = random_system(3, kind, states=8)
    omega = pole_grid(G.poles(), spacing=0.3)
    bounds, hsv = sample_bounds(omega, response(G, omega)), lf.hankel_singular_values(G)
    assert np.all(bounds[:6] > 0.5 * hsv[:6])
    assert np.all(bounds[:8] < 1.01 * hsv)
    assert bounds[8] < 1e-10 * hsv[0]


def test_a_few_well_placed_samples_prove_nearly_the_hankel_singular_value():
    G = lf.StateSpace(-np.diag(np.geomspace(1, 1e6, 40)), np.ones(40), np.geomspace(1, 1e3, 40))
    omega = telling_frequencies(lf.reduce(G, 12, method="balanced-truncation").model.poles(), 1, (0, np.inf))
    bound = sample_bounds(omega, G.response(omega))[8]
    assert 0.98 * lf.hankel_singular_values(G)[8] < bound
    assert bound <= lf.reduce(G, 8, method="hankel-approximation", norm="hinf").error
