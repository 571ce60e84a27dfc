"""Models and independent reference computations that several test modules share."""

import numpy as np
import scipy.linalg as la
import scipy.optimize
import scipy.sparse as sp

import lmiform as lf

KINDS = ("plain", "discrete", "mimo", "stiff", "light", "non-minimal", "scaled")


def random_system(seed, kind="plain", states=None):
    """A stable model of one of the KINDS."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = states or int(rng.integers(5, 17))
    inputs, outputs = rng.integers(2, 4, 2) if kind == "mimo" else rng.choice([1, 1, 2], 2)
    decades = 3 if kind == "stiff" else 1
    blocks = []
    while (size := sum(map(len, blocks))) < n:
        rate = 10 ** rng.uniform(-decades, decades)
        if size + 2 <= n and (kind == "light" or rng.random() < 0.6):
            damping = 10 ** (rng.uniform(-4, -2) if kind == "light" else rng.uniform(-1.5, 0))
            blocks.append(rate * np.array([[-damping, 1], [-1, -damping]]))
        else:
            blocks.append(np.array([[-rate]]))
    A = la.block_diag(*blocks)
    roots = np.sqrt(np.abs(np.diag(A)))
    B, C = roots[:, None] * rng.normal(size=(n, inputs)), rng.normal(size=(outputs, n)) * roots
    D = rng.normal(size=(outputs, inputs)) * rng.integers(2)
    if kind == "non-minimal":
        A = la.block_diag(A, np.diag(-rng.uniform(0.5, 5, 4)))
        B = np.vstack([B, rng.normal(size=(2, inputs)), np.zeros((2, inputs))])
        C = np.hstack([C, np.zeros((outputs, 2)), rng.normal(size=(outputs, 2))])
    T = np.linalg.qr(rng.normal(size=A.shape))[0] * rng.uniform(0.5, 2, len(A))
    if kind == "scaled":
        T = T * 10 ** rng.uniform(-5, 5, len(A))
    inverse = np.linalg.inv(T)
    A, B, C = inverse @ A @ T, inverse @ B, C @ T
    return (
        lf.StateSpace(la.expm(0.2 * A), B, C, D, dt=0.2) if kind == "discrete" else lf.StateSpace(A, B, C, D)
    )


def rescaled(G, states=1.0, time=1.0, gain=1.0):
    """The model ``gain G(s / time)`` with its states multiplied by `states`."""
    d = np.ones(G.order) * states
    A, B, C = d[:, None] * G.A / d, d[:, None] * G.B, gain * G.C / d
    if G.dt:
        return lf.StateSpace(A, B, C, gain * G.D, dt=G.dt / time)
    return lf.StateSpace(time * A, time * B, C, gain * G.D)


def _dense(G):
    A = G.A.toarray() if sp.issparse(G.A) else G.A
    return A, np.eye(G.order) if G.E is None else G.E.toarray() if sp.issparse(G.E) else G.E


def response(G, omega):
    """The frequency response, by plain linear solves."""
    A, E = _dense(G)
    points = np.exp(1j * np.asarray(omega) * G.dt) if G.dt else 1j * np.asarray(omega)
    return np.array([G.C @ np.linalg.solve(s * E - A, G.B) + G.D for s in points])


def swept_peak(G, model=None, weight=None, band=None):
    """The H∞ norm of ``weight (G - model)`` from a dense sweep and scalar searches: no level sets."""
    systems = [H for H in (G, model, weight) if H is not None]
    poles = np.concatenate([la.eigvals(*_dense(H)) for H in systems if H.order] + [[-0.5]])
    poles = np.log(poles[poles != 0] + 0j) / G.dt if G.dt else poles
    low, high = band or (0, np.pi / G.dt if G.dt else 1e9 * np.abs(poles).max())
    near = np.abs(poles.imag)[:, None] + poles.real[:, None] * np.sinh(np.linspace(-3, 3, 25))
    wide = np.geomspace(1e-3 * np.abs(poles).min(), 1e3 * np.abs(poles).max(), 600)
    grid = np.unique(np.clip(np.concatenate([near.ravel(), wide, [low, high]]), low, high))
    grid = grid[np.append(True, np.diff(grid) > 1e-11 * grid[1:])]

    def gains(omega):
        error = response(G, omega) - (0 if model is None else response(model, omega))
        if weight is not None:
            W = response(weight, omega)
            error = W * error if weight.inputs == 1 else W @ error
        return np.linalg.norm(error, 2, axis=(1, 2))

    values = gains(grid)
    best = values.max()
    for i in range(1, len(grid) - 1):
        if values[i - 1] < values[i] >= max(values[i + 1], 0.9 * best):
            left, width = grid[i - 1], grid[i + 1] - grid[i - 1]
            found = scipy.optimize.minimize_scalar(
                lambda t, left=left, width=width: -gains([left + t * width])[0], bounds=(0, 1)
            )
            best = max(best, -found.fun)
    return best


def lyapunov_h2(G):
    """The H2 norm from SciPy's Lyapunov solvers."""
    A, (scales, _) = la.matrix_balance(G.A, permute=False, separate=True)
    B, C = G.B / scales[:, None], G.C * scales
    P = la.solve_discrete_lyapunov(A, B @ B.T) if G.dt else la.solve_continuous_lyapunov(A, -B @ B.T)
    return np.sqrt(np.trace(C @ P @ C.T) + (np.sum(G.D**2) if G.dt else 0))


def enlarged(G, *, constraints=0):
    """A large sparse model with the response of G, which drives a chain of states that no output sees."""
    n, extra = G.order, 1600
    chain = sp.diags_array([0.2, 0.3 if G.dt else -1.0, 0.2], offsets=[-1, 0, 1], shape=(extra, extra))
    A = sp.block_array([[sp.csc_array(G.A), None], [sp.eye_array(extra, n), chain]])
    E = None
    if constraints or G.E is not None:
        rest = sp.diags_array((np.arange(extra) >= constraints).astype(float))
        E = sp.block_diag([np.eye(n) if G.E is None else G.E, rest])
    return lf.StateSpace(
        A, np.pad(G.B, ((0, extra), (0, 0))), np.pad(G.C, ((0, 0), (0, extra))), G.D, E, G.dt
    )
