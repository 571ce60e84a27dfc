import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from lmiform.errors import InputError
from lmiform.systems.examples import example, example_names, with_hankel_singular_values


def gramians(G):
    return (
        linalg.solve_continuous_lyapunov(G.A, -G.B @ G.B.T),
        linalg.solve_continuous_lyapunov(G.A.T, -G.C.T @ G.C),
    )


def static_gain(G):
    return -G.C @ spsolve(sparse.csc_array(G.A), G.B).reshape(G.B.shape)


@pytest.mark.parametrize("name", [name.replace("penzl", "penzl:50") for name in example_names()])
def test_every_example_is_stable(name):
    G = example(name)
    poles = np.linalg.eigvals(G.A)
    assert poles.real.max() < 0 if G.dt is None else abs(poles).max() < 1


def test_the_first_example_has_the_printed_hankel_singular_values():
    P, Q = gramians(example("ankelhed-1"))
    assert np.sort(np.linalg.eigvals(P @ Q).real) ** 0.5 == pytest.approx([0.0993, 0.1052, 2.1754], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "gain"),
    [
        ("heat-rod:1", 0.5),
        ("heat-rod:2000", 0.5),
        ("mass-spring:2", 1),
        ("mass-spring:1200", 600),
        ("rlc-ladder:2", 1 / (0.02 + 1 / 0.1)),
        ("penzl", sum(200 / (1 + w**2) for w in (100, 200, 400)) + sum(1 / k for k in range(1, 1001))),
    ],
)
def test_static_gains_have_their_closed_forms(name, gain):
    assert static_gain(example(name)).item() == pytest.approx(gain)


def test_the_plate_converges_as_its_grid_is_refined():
    coarse, fine = (static_gain(example(f"heat-plate:{states}")) for states in (2500, 10_000))
    assert coarse == pytest.approx(fine, rel=0.01)


@pytest.mark.parametrize("name", ["heat-plate", "heat-rod", "mass-spring", "penzl", "rlc-ladder"])
def test_large_examples_are_sparse_and_of_the_size_asked(name):
    G = example(f"{name}:100000")
    assert G.order == 100_000
    assert sparse.issparse(G.A)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("heat-rods", "Did you mean 'heat-rod'"),
        ("autm:5", "fixed size"),
        ("mass-spring:7", "even"),
        *[(f"penzl:{size}", "from 7 to 1000000") for size in ("", "3", "-8", "1e3", "9" * 12, "9" * 5000)],
    ],
    ids=lambda text: text[:20],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        example(name)


@given(
    st.lists(st.sampled_from([1e-4, 0.1, 0.105, 1.0, 30.0]), min_size=1, max_size=4),
    st.integers(0, 6),
    st.integers(0, 99),
)
def test_chosen_hankel_singular_values_come_last(values, extra, seed):
    G = with_hankel_singular_values(values, order=len(values) + extra, seed=seed)
    P, Q = gramians(G)
    assert np.linalg.eigvals(G.A).real.max() < 0
    assert P == pytest.approx(Q, abs=1e-8 * P.max())
    assert np.linalg.eigvalsh(P)[: len(values)] == pytest.approx(sorted(values), rel=1e-5)


def test_the_seed_decides_the_system():
    first, again, other = (with_hankel_singular_values([1, 2], order=4, seed=seed).A for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(("values", "order"), [([], None), ([1, 0], 3), ([np.nan], 1), ([1, 2], 1), ("a", 1)])
def test_bad_values_are_refused(values, order):
    with pytest.raises(InputError):
        with_hankel_singular_values(values, order=order)
