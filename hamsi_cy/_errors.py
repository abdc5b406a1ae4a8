"""The package's own warnings and errors."""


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
