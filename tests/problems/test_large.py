import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import lmiform as lf
from lmiform.sampling import adaptive as sampling
from lmiform.sampling.sampler import Sampler
from support import enlarged, lyapunov_h2, random_system, response, swept_peak

BT = "balanced-truncation"


def resonance(omega, damping, height):
    return lf.StateSpace.from_tf([2 * damping * height * omega**2], [1, 2 * damping * omega, omega**2])


@pytest.mark.parametrize("kind", ["plain", "discrete", "mimo", "stiff", "light", "scaled"])
def test_the_sampled_road_agrees_with_the_dense_one(kind):
    G = random_system(1, kind, 14)
    result, dense = lf.reduce(enlarged(G), 6, method=BT), lf.reduce(G, 6, method=BT)
    assert not result.error_is_exact and result.model.dt == G.dt
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=2e-3)
    assert result.error == pytest.approx(dense.error, rel=2e-2)
    assert (
        0.1 * dense.lower_bound
        < result.lower_bound
        <= lf.reduce(G, 6, method="hankel-approximation", norm="hinf").error
    )


@pytest.mark.parametrize("kind", ["mimo", "discrete", "light"])
def test_h2(kind):
    G = random_system(2, kind, 12)
    result = lf.reduce(enlarged(G, constraints=5), 4, norm="h2", method=BT)
    assert result.error == pytest.approx(lyapunov_h2(G - result.model), rel=1e-3)
    assert result.lower_bound is None


def test_hankel_norm():
    G = random_system(2, "mimo", 12)
    result = lf.reduce(enlarged(G), 4, method="hankel-approximation")
    assert lf.norm(G - result.model, "hankel") == pytest.approx(lf.hankel_singular_values(G)[4], rel=1e-2)


@pytest.mark.slow
def test_weight_band_and_dc_gain():
    G, W = random_system(3, "plain", 12)[0, 0], lf.StateSpace.from_tf([1, 0.1], [1, 0.2, 1])
    result = lf.reduce(enlarged(G), 3, weight=W, band=(0.2, 5), match_dc=True)
    assert result.error == pytest.approx(swept_peak(G, result.model, W, (0.2, 5)), rel=2e-3)
    np.testing.assert_allclose(response(result.model, [0]), response(G, [0]), rtol=1e-8)


@pytest.mark.slow
def test_passivity():
    result = lf.reduce(lf.example("rlc-ladder:2000"), 3, preserve="passivity")
    assert response(result.model, np.geomspace(1e-3, 1e4, 2000)).real.min() >= 0
    assert result.relative_error < 0.2


def test_tolerance_and_sweep():
    G = lf.example("heat-plate:1600")
    found = lf.reduce(G, tolerance=1e-8, method=BT)
    below, same = lf.sweep(G, [found.order - 1, found.order], method=BT)
    assert found.order > 12 and below.error > 1e-8 >= found.error
    assert same.error == pytest.approx(found.error, rel=0.05)


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_a_narrow_resonance_between_the_samples_is_found(damping):
    G = lf.StateSpace.from_tf([1, 3], [1, 3, 2]) + resonance(7.3137, damping, 0.05)
    result = lf.reduce(enlarged(G), 2, method=BT)
    assert result.error > 0.04
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=2e-3)


def test_a_projection_needs_few_samples_and_they_prove_a_close_bound():
    G = random_system(6, "light", 30)
    result, values = lf.reduce(enlarged(G), 8, method=BT), lf.hankel_singular_values(G)
    assert len(np.setdiff1d(result.samples.omega, result.certificate.frequencies)) < 70
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=2e-3)
    assert values[8] < result.lower_bound < result.error
    curve = result.interpolated
    assert np.abs(curve.response - response(G, curve.omega)).max() < 1e-2 * values[8]


def test_a_projection_that_grows_too_large_gives_way_to_local_interpolation(monkeypatch):
    monkeypatch.setattr("lmiform.sampling.projection._ORDER_LIMITS", (50, 50))
    G = random_system(6, "light", 60)[0, 0]
    result = lf.reduce(enlarged(G), 8, method=BT)
    assert len(result.samples) > 100
    assert result.error == pytest.approx(swept_peak(G, result.model), rel=2e-3)


@pytest.mark.slow
def test_many_resonances_are_fitted_as_samples(monkeypatch):
    monkeypatch.setattr("lmiform_problems.large.surrogate.CROWDED_SAMPLES", 0)
    G = random_system(5, "light", 12)[0, 0]
    result = lf.reduce(enlarged(G), 4, band=(0.05, 20))
    assert result.baseline_error is None
    assert result.error == pytest.approx(swept_peak(G, result.model, band=(0.05, 20)), rel=2e-3)
    assert result.error < 1.2 * lf.reduce(G, 4, band=(0.05, 20)).error


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_an_improper_model_is_reduced_over_a_band_only(large):
    G = random_system(0)[0, 0] + lf.StateSpace(np.eye(2), [0, 1], [0.01, 0], E=np.eye(2, k=1))
    given = enlarged(G) if large else G
    with pytest.raises(lf.InputError, match="improper.*band"):
        lf.reduce(given, 4)
    result, omega = lf.reduce(given, 4, band=(0.1, 30)), np.geomspace(0.1, 30, 3000)
    assert result.error == pytest.approx(np.abs(response(G - result.model, omega)).max(), rel=2e-3)


@pytest.mark.slow
def test_poles_on_the_axis_do_no_harm_if_hidden_or_outside_the_band():
    G = random_system(0)[0, 0]
    hidden = lf.reduce(enlarged(G + lf.StateSpace([[0]], [1], [0])), 3, method=BT)
    assert hidden.error == pytest.approx(swept_peak(G, hidden.model), rel=2e-3)
    integrating, omega = G + lf.StateSpace([[0]], [1], [1]), np.geomspace(0.1, 10, 3000)
    result = lf.reduce(enlarged(integrating), 3, band=(0.1, 10))
    assert result.error == pytest.approx(np.abs(response(integrating - result.model, omega)).max(), rel=2e-3)


def test_a_singular_pencil_is_refused():
    with pytest.raises(lf.InputError, match="singular at every s"):
        lf.reduce(enlarged(lf.StateSpace(np.diag([-1.0, 0]), [1, 1], [1, 1], E=np.diag([1.0, 0]))), 1)


@pytest.mark.slow
def test_a_result_from_too_few_samples_says_so(monkeypatch):
    G = enlarged(random_system(1, "light", 40))
    assert any("may be larger" in note for note in lf.reduce(G, 4, method=BT, time_limit=1e-3).notes)
    monkeypatch.setattr(sampling, "MAX_SAMPLES", 30)
    monkeypatch.setattr("lmiform.sampling.projection._ORDER_LIMITS", (0, 0))
    result = lf.reduce(G, 4, method=BT)
    assert any("narrower band" in note for note in result.notes)
    assert result.relative_error < 2  # The surrogate has no peak that the samples do not show.


def test_the_samples_of_a_result_give_the_response():
    G = random_system(4, "mimo")
    samples = lf.reduce(enlarged(G), 4, method=BT).samples
    np.testing.assert_allclose(samples.response, response(G, samples.omega), atol=1e-9)


class CountingPool(ProcessPoolExecutor):
    carried = 0

    def submit(self, function, parcel):
        self.carried += parcel.matrices is not None
        return super().submit(function, parcel)


def test_a_process_pool_is_not_sent_the_matrices_with_every_frequency():
    G, omega = random_system(0, "mimo"), np.geomspace(0.1, 10, 60)
    with CountingPool(2, multiprocessing.get_context("spawn")) as pool:
        sampler = Sampler(enlarged(G), pool)
        values = np.concatenate([sampler(1j * part)[0] for part in np.split(omega, 6)])
    np.testing.assert_allclose(values + G.D, response(G, omega), atol=1e-12)
    assert pool.carried <= 20


def test_threads_and_dask_give_the_same_result():
    distributed = pytest.importorskip("distributed")
    G = enlarged(random_system(0)[0, 0] + lf.StateSpace.from_tf([1], [1, -1, 4]))
    with ThreadPoolExecutor(3) as threads:
        expected = lf.reduce(G, 5, method=BT, executor=threads).error
    with distributed.Client(
        processes=False, n_workers=1, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as client:
        assert lf.reduce(G, 5, method=BT, executor=client.get_executor()).error == expected


def test_mna_1(data):
    G = lf.load(data / "slicot" / "MNA_1.mat")[0, 0]
    with pytest.raises(lf.InputError, match="improper.*band"):
        lf.reduce(G, 4)
    result, omega = lf.reduce(G, 2, band=(1e3, 1e10)), np.geomspace(1e3, 1e10, 100)
    fresh = np.abs(G.response(omega) - response(result.model, omega)).max()
    assert 0.95 * result.error < fresh < 1.002 * result.error
