import pytest

import lmiform as lf
from lmiform import registry
from support import random_system, swept_peak

START, BEST_KNOWN = 1.13619, 1.00046  # For ankelhed-3 at order 2.


def test_the_best_known_error_is_reached():
    G = lf.example("ankelhed-3")
    result = lf.reduce(G, 2, method="hinf-rank")
    assert swept_peak(G, result.model) <= 1.001 * BEST_KNOWN
    assert result.gamma == pytest.approx(result.error, rel=1e-4)
    assert (result.strategy, result.notes) == ("convex-iteration", ())


@pytest.mark.parametrize("name", ["alternating-projection", "cone-complementarity", "log-det", "trace"])
def test_every_strategy_improves_on_the_start(name):
    strategy = type(registry.resolve("strategy", name, lf.Strategy))(max_steps=25)
    result = lf.reduce(lf.example("ankelhed-3"), 2, method="hinf-rank", strategy=strategy)
    assert result.strategy == name
    assert result.error <= 1.05 * BEST_KNOWN


def test_drop_rank_leaves_the_start_and_says_so():
    result = lf.reduce(lf.example("ankelhed-3"), 2, method="hinf-rank", strategy="drop-rank")
    assert result.error == pytest.approx(START, rel=1e-3)
    assert "only the relaxation" in result.notes[0]


@pytest.mark.parametrize(("kind", "order"), [("discrete", 2), ("stiff", 3), ("light", 2), ("mimo", 0)])
def test_never_worse_than_its_start(kind, order):
    G = random_system(3, kind, states=6)
    start, result = (lf.reduce(G, order, method=method) for method in ("ebihara-two-step", "hinf-rank"))
    assert result.error <= start.error * (1 + 1e-9)
    assert result.gamma <= start.gamma * (1 + 1e-9)
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=1e-6)
