"""The package's own warnings and errors."""

import sys
import warnings

_INNER = __name__.partition(".")[0] + ".", "contextlib"  # modules that a warning passes over


class ConvergenceWarning(UserWarning):
    """A ``UserWarning`` that a fit used all of ``max_epochs`` before it met ``tol``.

    The result is still returned. Raise ``max_epochs`` or ``tol``, or pass ``tol=0`` to run a fixed
    number of epochs. The estimators issue scikit-learn's own ``ConvergenceWarning`` instead.
    """


class DivergenceError(ValueError):
    """A ``ValueError`` for a fit whose objective became infinite or NaN, or rose far.

    With ``ClassicHamsi`` or ``MiniBatchGD``, shorten the steps with a larger ``eta`` or
    ``n_subsets``, or use ``Hamsi``. With ``Hamsi``, the objective may have no lower bound.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the package. It is for a result that is right all the same."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INNER):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
