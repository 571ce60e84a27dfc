import numpy as np
import pytest

import lmiform as lf
from lmiform_backends.strategies.convex_iteration import ConvexIteration
from support import lyapunov_h2, random_system

# The paper's relative errors: of the best subset of modes, after the LMI step, and at the end.
PAPER = [
    ("h2-two-modes", 1, 0.0985088, 0.0985086, 0.0985086),
    ("h2-discrete", 2, 0.089277, 0.089119, 0.089119),
    ("autm", 4, 0.15231, 0.15171, 0.13494),
    ("autm", 5, 0.10831, 0.10634, 0.078078),
    ("autm", 6, 0.078882, 0.076574, 0.052709),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "order", "subset", "improved", "final"), PAPER)
def test_the_figures_of_the_paper(name, order, subset, improved, final):
    G = lf.example(name)
    slow = name == "autm" and order != 5  # The benchmark runs these by projections too.
    result = lf.reduce(G, order, method="h2-rank", strategy=ConvexIteration(max_steps=20) if slow else None)
    size = lyapunov_h2(G)
    assert result.tried[0].error / size == pytest.approx(subset, rel=1e-4)
    assert result.tried[1].error / size <= improved * 1.0001
    assert lyapunov_h2(G - result.model) / size <= final * 1.002
    assert result.strategy == ("convex-iteration" if slow else "alternating-projection")


@pytest.mark.parametrize("kind", ["discrete", "mimo", "stiff", "light"])
def test_the_model_interpolates_as_a_local_optimum_must(kind):
    G = random_system(2, kind, states=6)[0, 0] if kind != "mimo" else random_system(2, kind, states=6)
    model = lf.reduce(G, 2, method="h2-rank", strategy="convex-iteration").model
    poles, V = np.linalg.eig(model.A)
    for pole, direction in zip(poles, np.linalg.solve(V, model.B), strict=True):
        s = 1 / pole if G.dt else -pole
        full, reduced = (
            H.C @ np.linalg.solve(s * np.eye(H.order) - H.A, H.B @ direction) for H in (G, model)
        )
        assert np.linalg.norm(full - reduced) <= 1e-2 * np.linalg.norm(full)


def test_order_zero_keeps_the_feedthrough():
    G = lf.StateSpace([[-1.0]], [[1.0]], [[2.0]], [[3.0]])
    result = lf.reduce(G, 0, method="h2-rank")
    assert (result.model.D[0, 0], result.error) == pytest.approx((3, np.sqrt(2)))


def test_repeated_hankel_singular_values():
    G = lf.StateSpace.from_tf([1, -2, 3, -1], [1, 2, 3, 1])  # All-pass: the three values are equal.
    result = lf.reduce(G, 1, method="h2-rank", strategy="convex-iteration")
    assert result.model.is_stable()
    assert result.error < lf.reduce(G, 0, method="h2-rank").error


def test_strategies_that_cannot_help_say_so():
    G = lf.example("h2-discrete")
    result = lf.reduce(G, 2, method="h2-rank", strategy="drop-rank")
    assert result.error == pytest.approx(result.tried[1].error)
    assert "only the relaxation" in result.notes[0]
    with pytest.raises(lf.InputError, match="coupling block"):
        lf.reduce(G, 2, method="h2-rank", strategy="cone-complementarity")
