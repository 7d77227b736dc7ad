"""The projections as a scikit-learn transformer. Only this module imports scikit-learn."""

from typing import Any, Self

import numpy as np

from nearenough.checks import integer
from nearenough.errors import MissingExtraError
from nearenough.projections.making import make
from nearenough.projections.sizes import dimension_for
from nearenough.types import Floats

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise MissingExtraError.of("sklearn", "The scikit-learn transformer") from error


class RandomProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """`projections.make` in a pipeline. Fitting reads only the shape of the data, and sets `projection_`.

    n_components="auto" takes `dimension_for` the fitted rows at `epsilon` and `delta`. Where that would not be fewer
    than the features, the rows are only rotated, which keeps their l2 distances exactly.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        kind: str = "fjlt",
        epsilon: float = 0.1,
        delta: float = 0.01,
        norm: str = "l2",
        nonzeros: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_components = n_components
        self.kind = kind
        self.epsilon = epsilon
        self.delta = delta
        self.norm = norm
        self.nonzeros = nonzeros
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        rows, features = validate_data(self, X, accept_sparse="csr").shape
        seed = int(check_random_state(self.random_state).randint(2**63, dtype=np.int64))
        kind, nonzeros = self.kind, self.nonzeros
        if self.n_components == "auto":
            size = dimension_for(rows, self.epsilon, self.delta, kind=kind, input_dim=features, norm=self.norm)
            if size >= features and self.norm == "l2":
                kind, size, nonzeros = "orthogonal", features, None
        else:
            size = integer('n_components, unless "auto",', self.n_components)
        self.projection_ = make(kind, features, size, seed=seed, norm=self.norm, nonzeros=nonzeros)
        self.n_components_ = self._n_features_out = size
        return self

    def transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        return self.projection_.apply(validate_data(self, X, accept_sparse="csr", reset=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags
