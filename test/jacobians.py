"""Checks a term's derivatives against numerical ones."""

from dataclasses import replace

import numpy as np
import pytest

from extrinsic_calib.estimation.problem import Prior, Unknowns


def assert_derivatives(term, state, tolerance=2e-3, step=1e-6):
    linear = term.linearize(state)
    unknowns = Unknowns(list(state.poses), dict.fromkeys(state.scalars, Prior(1)))

    def agrees(shared, own, analytic, name):
        ends = [unknowns.moved(state, sign * step * shared, sign * step * own) for sign in (1, -1)]
        numerical = (term.linearize(ends[0]).residuals - term.linearize(ends[1]).residuals) / (2 * step)
        assert np.abs(numerical - analytic).max() <= tolerance * max(np.abs(numerical).max(), 1e-3), (
            type(term),
            name,
        )

    for key, columns in unknowns.columns.items():
        for index, column in enumerate(columns):
            analytic = linear.by_shared[key][..., index] if key in linear.by_shared else 0.0
            agrees(np.eye(unknowns.size)[column], 0.0, analytic, key)
    for index, own in enumerate(np.eye(state.views.shape[1])):
        agrees(np.zeros(unknowns.size), own, linear.by_view[..., index], index)


def shaken(state, rng, size=2e-3):
    """Away from the optimum, where residuals that are zero would hide mistakes."""
    scalars = {key: value + rng.normal(0, size) for key, value in state.scalars.items()}
    return replace(state, scalars=scalars, views=state.views + rng.normal(0, size, state.views.shape))


def checked_terms(joint, run, rng, wanted=None):
    """Checks the terms that `run` hands to a module's `estimate`, and gives their classes' names.

    With a `wanted` name, it waits for a call that has such a term.
    """
    estimate = joint.estimate

    def check(terms, unknowns, state, *rest, **options):
        names = [type(term).__name__ for term in terms]
        if wanted and wanted not in names:
            return estimate(terms, unknowns, state, *rest, **options)
        for term in terms:
            assert_derivatives(term, shaken(state, rng))
        raise StopIteration(names)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(StopIteration) as stopped:
        patch.setattr(joint, "estimate", check)
        run()
    return stopped.value.value
