"""The suite must catch each fault that an adapter is likely to have."""

import os
from dataclasses import dataclass, replace

import cvxopt
import numpy as np
import pytest

import lmiform as lf
from lmiform_backends.solvers.clarabel import Clarabel


def honest(backend, program):
    return Clarabel.solve(backend, program)


def flips_the_dual(backend, program):
    raw = honest(backend, program)
    return replace(raw, z=None if raw.z is None else -raw.z)


def forgets_the_weights(backend, program):
    raw = honest(backend, program)
    linear, cones, matrices = program.split(raw.z)
    return replace(raw, z=program.join(linear, cones, [(Z + np.diag(np.diag(Z))) / 2 for Z in matrices]))


def swaps_the_certificates(backend, program):
    raw = honest(backend, program)
    return replace(
        raw, status={"infeasible": "unbounded", "unbounded": "infeasible"}.get(raw.status, raw.status)
    )


def ignores_its_settings(backend, program):
    return honest(Clarabel(), program)


def prints_from_c(backend, program):
    os.write(1, b"iteration 1\n")
    return honest(backend, program)


def overwrites_the_program(backend, program):
    raw = honest(backend, program)
    program.c.flags.writeable = True
    program.c[:] *= 2
    return raw


def clears_global_options(backend, program):
    cvxopt.solvers.options.clear()
    return honest(backend, program)


def crashes(backend, program):
    raise RuntimeError("no")


def backend_that(behaviour):
    @dataclass(frozen=True, kw_only=True)
    class Faulty(Clarabel):
        solve = behaviour

    return Faulty()


@pytest.mark.parametrize(
    ("behaviour", "caught_by"),
    [
        (flips_the_dual, {"lmi_dual_sign", "linear_program", "second_order_cone", "raw_result"}),
        (forgets_the_weights, {"lmi_dual_sign", "raw_result"}),
        (swaps_the_certificates, {"infeasible", "unbounded"}),
        (ignores_its_settings, {"iteration_limit", "time_limit", "tolerance"}),
        (prints_from_c, {"silence"}),
        (overwrites_the_program, {"unchanged_inputs"}),
        (clears_global_options, {"unchanged_settings"}),
        (crashes, {"equalities", "several_blocks"}),
    ],
)
def test_a_fault_is_caught(behaviour, caught_by):
    report = lf.check_backend(backend_that(behaviour))
    assert not report
    assert caught_by <= set(report.failed)


def test_skips_are_listed_with_their_reasons():
    report = lf.check_backend(backend_that(prints_from_c), skip={"silence": "it always prints"})
    assert report
    assert "skipped silence: it always prints" in str(report)
    with pytest.raises(lf.InputError, match="Did you mean 'silence'"):
        lf.check_backend("clarabel", skip={"silent": "misspelt"})


def test_a_backend_that_cannot_run_does_not_pass(monkeypatch):
    monkeypatch.setattr(Clarabel, "requires", {"no_such_solver": "pip install it"})
    report = lf.check_backend("clarabel")
    assert not report and not report.failed
    assert "pip install it" in report.skipped["infeasible"]
