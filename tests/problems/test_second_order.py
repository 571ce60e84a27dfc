"""Reductions that keep the second-order form, checked by solves with the given matrices."""

import json

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings, strategies as st
from scipy.sparse.linalg import spsolve

import lmiform as lf
from lmiform.cli import main
from lmiform.descent import ErrorNorm, Grid
from lmiform_problems.second_order.auto import SecondOrderSearch
from lmiform_problems.second_order.parameters import Parameters
from lmiform_problems.second_order.splitting import split

QUICK = SecondOrderSearch(effort=0.03)
OMEGA = np.geomspace(0.05, 60, 1500)
N = 8


def chain(n=N, free=False):
    """The mass and the stiffness of a chain with its last end free, and its first one too if `free`."""
    random = np.random.default_rng(0)
    k = 100 * np.concatenate([[not free], random.uniform(1, 3, n - 1), [0]])
    return sp.diags_array(random.uniform(1, 2, n)), sp.diags_array(
        [k[:-1] + k[1:], -k[1:-1], -k[1:-1]], offsets=[0, 1, -1]
    )


def at(*rows, n=N):
    return 1.0 * (np.arange(n)[:, None] == rows)


def model(name):
    M, K = (X.toarray() for X in chain(free=name.startswith("free")))
    D, B, turn = 0.004 * K + 2 * at(2) @ at(2).T, at(7), np.eye(N, k=1) - np.eye(N, k=-1)
    return {
        "symmetric": lambda: lf.SecondOrder(M, D, K, B, B.T),
        "velocity": lambda: lf.SecondOrder(M, D, K, at(7, 3), None, at(7, 3).T),
        "apart": lambda: lf.SecondOrder(M, D, K, B, at(1).T, 0.1 * at(4).T, D=0.01),
        "gyroscopic": lambda: lf.SecondOrder(M, D + 3 * turn, K, B, B.T),
        "circulatory": lambda: lf.SecondOrder(M, D, K + 0.3 * turn, B, B.T),
        "skew mass": lambda: lf.SecondOrder(M + 0.001 * turn, D, K, B, at(3).T),
        "massless": lambda: lf.SecondOrder(M - M[7, 7] * B @ B.T, D, K, B, B.T),
        "static": lambda: lf.SecondOrder(M - M[7, 7] * B @ B.T, 0.3 * (M - M[7, 7] * B @ B.T), K, B, B.T),
        "free": lambda: lf.SecondOrder(M, 0.004 * K, K, B, B.T),
        "free, Rayleigh": lambda: lf.SecondOrder(M, 0.1 * M + 0.004 * K, K, B, at(0).T),
        "free, on a damper": lambda: lf.SecondOrder(M, D, K, B, at(0, 7).T),
        "undamped": lambda: lf.SecondOrder(M, None, K, B, B.T),
    }[name]()


def response(S, omega):
    solve = spsolve if sp.issparse(S.stiffness) else np.linalg.solve
    matrices = [sp.csc_array(X) if solve is spsolve else X for X in (S.stiffness, S.damping, S.mass)]
    states = [solve(matrices[0] + s * matrices[1] + s * s * matrices[2], S.forces + 0j) for s in 1j * omega]
    return np.array(
        [(S.Cp + 1j * w * S.Cv) @ X.reshape(S.forces.shape) + S.D for w, X in zip(omega, states, strict=True)]
    )


def errors(S, result, omega=OMEGA):
    return np.linalg.norm(response(S, omega) - response(result.model, omega), 2, axis=(1, 2))


def check_peak(S, result, omega=OMEGA):
    found = errors(S, result, np.append(omega, np.clip(result.worst_frequency, omega[0], omega[-1]))).max()
    assert found == pytest.approx(result.error, rel=2e-3)
    assert result.lower_bound <= found


def is_definite(X):
    return np.array_equal(X, X.T) and np.linalg.eigvalsh(X)[0] > 0


def reduced(S, order=None, method=QUICK, preserve="second-order", **options):
    return lf.reduce(S, order, method=method, preserve=preserve, **options)


def test_it_is_a_state_space_with_the_given_matrices():
    S = model("apart")
    assert isinstance(S[0, 0], lf.SecondOrder)
    assert (S.order, S.B.shape, S.forces.shape) == (2 * N, (2 * N, 1), (N, 1))
    assert S.response(OMEGA[::50]) == pytest.approx(response(S, OMEGA[::50]))
    assert type(lf.reduce(S, 3, method="balanced-truncation").model) is lf.StateSpace
    with pytest.raises(lf.InputError, match="B must have 2 rows, one per degree of freedom"):
        lf.SecondOrder(np.eye(2), None, np.eye(2), [1, 2, 3], [1, 2])
    with pytest.raises(lf.InputError, match="mass must be square, 2 by 2"):
        lf.SecondOrder(np.eye(3), None, np.eye(2), [1, 2], [1, 2])


@pytest.mark.parametrize("name", ["apart", "gyroscopic", "circulatory", "free, on a damper", "undamped"])
def test_the_derivatives_are_those_of_the_value(name):
    random, omega = np.random.default_rng(0), np.geomspace(0.3, 30, 9)
    point = Parameters.of(split(model(name), (100, 200)).flexible, 2, random)
    point = point.moved(0.01 * random.normal(size=len(point.layout.free)))
    response = point.response(1j * omega)
    norm = ErrorNorm(Grid(omega, response * (0.5 + 0.3j), np.ones(9)), 4, np.abs(response).max())
    (gradient, hessian), step = norm.derivatives(point), 1e-4 * random.normal(size=len(point.layout.free))
    before, here, after = (norm.value(point.moved(k * step)) for k in (-1, 0, 1))
    assert (after - before) / 2 == pytest.approx(gradient @ step, rel=1e-3, abs=0)
    assert after + before - 2 * here == pytest.approx(step @ hessian @ step, rel=3e-3, abs=0)


@pytest.mark.parametrize(
    "name", ["symmetric", "apart", "gyroscopic", "circulatory", "skew mass", "massless", "static"]
)
def test_the_error_is_true_and_below_that_of_truncation(name):
    S = model(name)
    result = reduced(S, 6)
    check_peak(S, result)
    R = result.model
    assert (type(R), R.order, R.is_stable()) == (lf.SecondOrder, 6, True)
    assert result.error < 0.995 * result.baseline_error
    assert is_definite(R.mass)
    assert is_definite(R.stiffness) or name in ("circulatory", "skew mass")
    assert is_definite(R.damping + R.damping.T * (name not in ("symmetric", "apart"))) or name == "skew mass"
    assert np.array_equal(R.Cp, R.forces.T) == np.array_equal(S.Cp, S.forces.T)
    assert R.Cv.any() == S.Cv.any()


def test_colocated_velocities_stay_passive_and_the_h2_error_is_true():
    S, omega = model("velocity"), np.geomspace(1e-3, 1e5, 6000)
    result = reduced(S, 6, norm="h2", preserve=["second-order", "passivity"])
    assert np.array_equal(result.model.Cv, result.model.forces.T)
    squares = np.sum(np.abs(response(S, omega) - response(result.model, omega)) ** 2, axis=(1, 2))
    assert result.error == pytest.approx(np.sqrt(np.trapezoid(squares, omega) / np.pi), rel=1e-3)
    assert result.lower_bound <= result.error < result.baseline_error
    assert lf.port_hamiltonian(result).Q == pytest.approx(la.block_diag(result.model.stiffness, np.eye(3)))


@pytest.mark.parametrize("name", ["free", "free, Rayleigh", "free, on a damper"])
def test_a_free_body_keeps_its_rigid_mode(name):
    S = model(name)
    result = reduced(S, 6)
    check_peak(S, result, np.append(3e-3, OMEGA))
    assert np.sum(np.linalg.eigvalsh(result.model.stiffness) == 0) == 1
    with pytest.raises(lf.InputError, match="Ask for order 2"):
        reduced(S, 1)
    check_peak(S, reduced(S, 2), np.append(3e-3, OMEGA))


def test_an_undamped_model_keeps_the_modes_in_its_band():
    S = model("undamped")
    squares = la.eigvalsh(S.stiffness, S.mass)
    band = (0, (squares[1] * squares[2]) ** 0.25)
    result = reduced(S, 6, band=band)
    assert not result.model.damping.any()
    assert np.sort(np.diag(result.model.stiffness))[:2] == pytest.approx(squares[:2], rel=1e-12)
    check_peak(S, result, np.linspace(*band, 400))
    assert result.error < 0.5 * reduced(S, 6, "modal-truncation", band=band).error
    with pytest.raises(lf.InputError, match="undamped.*band="):
        reduced(S, 6)


def test_a_band_and_a_weight():
    S, W, omega = model("symmetric"), lf.StateSpace.from_tf([1, 0], [1, 30]), np.linspace(12, 25, 600)
    result = reduced(S, 4, band=(12, 25), weight=W)
    assert (errors(S, result, omega) * np.abs(W.response(omega)).ravel()).max() == pytest.approx(
        result.error, 2e-3
    )
    assert result.error < 0.2 * errors(S, reduced(S, 4, "second-order-truncation"), omega).max()


def test_modal_truncation_keeps_the_static_response_and_the_dominant_mode():
    S = model("symmetric")
    R = reduced(S, 6, "modal-truncation").model
    assert R.response(0) == pytest.approx(S.Cp @ np.linalg.solve(S.stiffness, S.forces)[None], rel=1e-12)
    assert R.stiffness[0, 0] == pytest.approx(la.eigvalsh(S.stiffness, S.mass)[0])


def test_balanced_truncation_is_the_best_of_pymor_s_symmetric_ones():
    reductors, S = pytest.importorskip("pymor.reductors.sobt"), model("symmetric")
    from pymor.models.iosys import SecondOrderModel

    theirs = SecondOrderModel.from_matrices(
        *(X.copy() for X in (S.mass, S.damping, S.stiffness, S.forces, S.Cp))
    )
    peers = [each(theirs).reduce(3) for each in (reductors.SOBTfvReductor, reductors.SOBTpvReductor)]
    least = min(lf.norm(S - lf.reduce(each, 6, method="modal-truncation").model) for each in peers)
    assert reduced(theirs, 6, "second-order-truncation").error <= least * (1 + 1e-6)


@settings(max_examples=3)
@given(st.sampled_from(["apart", "free, on a damper"]), st.integers(-6, 6), st.integers(-9, 9))
def test_units_and_coordinates_do_not_matter(name, rate, gain):
    S, rate, gain = model(name), 10.0**rate, 10.0**gain
    T = np.diag(np.geomspace(1e-3, 1e3, N))
    M, D, K = (T @ X @ T for X in (S.mass / rate**2, S.damping / rate, S.stiffness))
    scaled = lf.SecondOrder(M, D, K, gain * T @ S.forces, S.Cp @ T, S.Cv @ T / rate, gain * S.D)
    for method in ("modal-truncation", "second-order-truncation"):
        assert reduced(scaled, 6, method).error / gain == pytest.approx(reduced(S, 6, method).error, rel=1e-5)


@pytest.mark.slow
def test_sweeps_tolerances_and_the_whole_model():
    S = model("symmetric")
    results = lf.sweep(S, [0, 2, 4, 5, 16], method=QUICK)
    assert [result.order for result in results] == [0, 2, 4, 4, 16]
    assert sorted(found := [result.error for result in results], reverse=True) == found
    assert found[0] == pytest.approx(lf.norm(S))
    assert found[-1] < 1e-10 * found[0]
    assert reduced(S, tolerance=1.1 * found[2]).order == 4


def test_a_time_limit_gives_a_measured_model():
    S = model("symmetric")
    result = reduced(S, 6, "auto", time_limit=1e-3)
    check_peak(S, result)
    assert "stopped early" in result.notes[-1]


def test_what_cannot_be_kept_is_refused():
    S = model("symmetric")
    flutter = lf.SecondOrder(S.mass, -S.damping, S.stiffness, S.forces, S.Cp)
    for system, options, message in [
        (lf.StateSpace(S.A, S.B, S.C, E=S.E), {}, "Only a second-order model"),
        (flutter, {}, "unstable"),
        (S, {"method": "balanced-truncation"}, "These methods can: .*modal-truncation"),
        (S, {"preserve": ["second-order", "passivity"]}, "Cv = Bᵀ"),
    ]:
        with pytest.raises(lf.InputError, match=message):
            reduced(system, 4, **{"method": "auto"} | options)


def test_an_unstable_mode_that_nothing_couples_is_kept():
    M, K = (X.toarray() for X in chain())
    K -= 1.5 * la.eigvalsh(K, M)[0] * M
    S = lf.SecondOrder(M, 0.5 * M, K, at(7), at(7).T)
    result = reduced(S, 6, "second-order-truncation")
    check_peak(S, result)
    assert result.model.poles().real.max() == pytest.approx(S.poles().real.max())


@pytest.mark.slow
def test_bench_compares_the_methods():
    methods = ["modal-truncation", "second-order-truncation", "hinf-rank"]
    rows = lf.benchmark(model("symmetric"), [4], methods=methods, preserve="second-order", workers=1)
    assert [row["error"] is None for row in rows] == [False, False, True]


def beam(elements, lumped=False):
    """A cantilever with EI = m = 1, whose tip has the static flexibility 1/3 and the first rate 3.516."""
    h = 1 / elements
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    rows = 2 * np.arange(elements)[:, None] + np.arange(4)
    places = np.repeat(rows, 4, axis=1).ravel(), np.tile(rows, 4).ravel()
    m = np.diag([h / 2, 0, h / 2, 0]) if lumped else m
    M, K = (sp.csr_array((np.tile(X.ravel(), elements), places))[2:, 2:] for X in (m, k))
    tip = at(2 * elements - 2, n=2 * elements)
    return lf.SecondOrder(M, 0.01 * M + 1e-4 * K, K, tip, tip.T)


@pytest.mark.parametrize(("elements", "lumped"), [(32, True), (2048, False)])
def test_a_stiff_mesh_keeps_its_lowest_mode(elements, lumped):
    result = reduced(beam(elements, lumped), 8, "modal-truncation")
    assert result.model.response(0).item() == pytest.approx(1 / 3, rel=1e-5)
    assert np.abs(result.model.poles()).min() == pytest.approx(3.516, rel=1e-3)
    assert not any("rigid" in note or "confirm" in note for note in result.notes)


def test_a_model_with_nothing_to_reduce():
    S = model("undamped")
    silent = lf.SecondOrder(S.mass, S.mass, S.stiffness, 0 * S.forces, S.Cp)
    for system, order in ((silent, 4), (S, 2 * N), (lf.SecondOrder(2, 0, 0, 1, 1), 2)):
        assert errors(system, reduced(system, order), OMEGA[::100]).max() < 1e-11


@pytest.mark.slow
def test_conformance():
    systems = [model("velocity")]
    assert lf.check_kind("second-order", [lf.SecondOrder(None, np.eye(2), np.diag([1, 9]), [1, 2], [1, 2])])
    assert lf.check_method(
        "modal-truncation", systems, skip={"honours_its_options": "no form has all properties"}
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gyroscopic", "free", "free, on a damper", "undamped"])
def test_a_large_model_is_never_made_dense(name):
    n = 5000
    (M, K), B = chain(n, free=name.startswith("free")), at(n - 1, n=n)
    M, K, turn = M / n, K * n / 100, sp.eye_array(n, k=1) - sp.eye_array(n, k=-1)
    D = {
        "gyroscopic": 0.1 * turn,
        "free": 0 * K,
        "free, on a damper": 0.5 * sp.eye_array(n, 1) @ sp.eye_array(1, n),
    }
    S = lf.SecondOrder(M, D[name] + 0.01 * K if name in D else None, K, B, B.T)
    band = (0, 7) if name == "undamped" else None
    result = reduced(S, 8, band=band)
    check_peak(S, result, np.geomspace(0.1, 7 if band else 1e4, 60))
    assert result.lower_bound > 0
    assert not result.error_is_exact
    if name == "free":
        with pytest.raises(lf.InputError, match="all its poles are stable"):
            result.initial_state(np.ones(S.order))


@pytest.mark.slow
def test_the_triple_chain(data):
    result = reduced(
        lf.load(data / "second-order/triplechain_light_301.mat"), 10, SecondOrderSearch(effort=0.4)
    )
    assert result.baseline_error == pytest.approx(5789, abs=1)  # As pyMOR's best.
    assert result.error < 2700


@pytest.mark.slow
def test_the_exported_rotor_in_one_command(data, tmp_path, capsys):
    K, M, nodes = (
        str(data / f"second-order/rotorAnsys{name}.txt")
        for name in ("StiffnessMatrixSparse", "MassMatrixSparse", "MatrixDofMappingVector")
    )
    files = ["-o", str(tmp_path / "small.mat"), "--report", str(tmp_path / "small.html")]
    flags = "--inputs 1:x,20:y --rayleigh 0 2e-5 --order 20 --method modal-truncation --json"
    assert main(["reduce", K, "--mass", M, "--mapping", nodes, *flags.split(), *files]) == 0
    result = lf.load(tmp_path / "small.mat", result=True)
    assert result.error == json.loads(capsys.readouterr().out)["error"]
    assert np.sum(np.diag(result.model.stiffness) == 0) == 6
    S = lf.load(K, mass=M, mapping=nodes, inputs=["1:x", "20:y"], rayleigh=(0, 2e-5))
    check_peak(S, result, np.geomspace(100, 5e4, 40))
    assert "rayleigh=[0.0, 2e-05]" in (tmp_path / "small.html").read_text()
