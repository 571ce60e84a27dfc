import numpy as np
import pytest

import lmiform as lf
from lmiform.descent import Settings
from lmiform.descent.gauss_newton import Directions, GaussNewton
from lmiform.descent.reciprocity import reciprocal_form
from lmiform.descent.sections import Layout, Sections
from support import random_system, response

OMEGA = np.geomspace(0.1, 10, 30)
SHAPES = [(3, 2, True, 5), (2, 3, False, 6), (1, 4, True, 7)]


def drawn(outputs, inputs, free, states):
    """A model, and the derivatives of its response by central differences."""
    rng = np.random.default_rng(0)
    A = random_system(2, states=states).A
    G = lf.StateSpace(A, rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states)))
    point = Sections.of(G, Layout(states, outputs, inputs, free), ceiling=100.0)
    steps = 1e-6 * np.eye(point.layout.size)
    differences = [
        response(point.moved(e).model(), OMEGA) - response(point.moved(-e).model(), OMEGA) for e in steps
    ]
    return point, np.array(differences) / 2e-6, rng


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("shape", SHAPES)
def test_first_derivatives_against_finite_differences(shape):
    point, J, rng = drawn(*shape)
    pull, u, v = (complex_normal(rng, len(OMEGA), *size) for size in (shape[:2], shape[:1], shape[1:2]))
    assert np.allclose(point.gradient(1j * OMEGA, pull), np.einsum("enab,nab->e", J, pull).real, atol=1e-5)
    slopes = Directions(1j * OMEGA, u, v).slopes(point)
    assert np.allclose(slopes, np.einsum("enab,na,nb->en", J, u, v).real, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_structured_factor_solves_the_dense_normal_equations(shape):
    point, J, rng = drawn(*shape)
    weights, stiff = rng.random(len(OMEGA)), rng.normal(size=(len(J), 3))
    dense = np.einsum("enab,fnab,n->ef", J.conj(), J, weights).real + stiff @ stiff.T
    gradient = dense @ rng.normal(size=len(J))
    step = GaussNewton(point, OMEGA, weights, stiff, 1e-10).solve(gradient)
    assert np.abs(dense @ step - gradient).max() < 1e-6 * np.abs(gradient).max()


def test_windows_give_a_definite_matrix_that_reaches_every_parameter(monkeypatch):
    monkeypatch.setattr(Settings, "WINDOW", 10)
    point, J, _ = drawn(1, 1, True, 27)
    matrix = GaussNewton(point, OMEGA, np.ones(len(OMEGA)), np.zeros((len(J), 0)), 1e-2)
    inverse = np.array([matrix.solve(column) for column in np.eye(len(J))])
    assert np.allclose(inverse, inverse.T) and np.linalg.eigvalsh(inverse)[0] > 0
    assert np.any(inverse == 0)  # Poles in different windows are not coupled.


def test_a_reciprocal_model_keeps_its_response_and_stays_reciprocal():
    rng, G = np.random.default_rng(0), drawn(2, 2, True, 7)[0].model()
    G = G + G.T  # Each pole is double, with a residue of rank two.
    point = reciprocal_form(Sections.of(G, Layout(14, 2, 2, True), ceiling=100.0))
    assert np.allclose(point.response(1j * OMEGA), response(G, OMEGA))
    moved = response(point.moved(0.1 * rng.normal(size=point.layout.size)).model(), OMEGA)
    assert np.allclose(moved, moved.mT, atol=1e-12) and not np.allclose(moved, response(G, OMEGA))
