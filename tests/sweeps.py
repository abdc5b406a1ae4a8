"""Long sweeps, of which ``make test`` runs a sample and ``make test-slow`` the rest."""

import pytest


def sweep(cases, *, quick):
    """The values of one parameter, each marked slow unless it is among ``quick``."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]
