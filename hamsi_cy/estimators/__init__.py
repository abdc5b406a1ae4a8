"""scikit-learn estimators. Only this subpackage needs scikit-learn."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "hamsi_cy.estimators needs scikit-learn 1.6 or later; run: pip install -U scikit-learn"
    ) from error

from ._imputer import LowRankImputer
from ._minibatch import MiniBatchNMF
from ._nmf import NMF, non_negative_factorization

__all__ = ["NMF", "LowRankImputer", "MiniBatchNMF", "non_negative_factorization"]
