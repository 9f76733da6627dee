"""The scikit-learn estimators that the twenty need beyond the library's own. They take standardised data."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.preprocessing import StandardScaler

from netrel_engine.arrays import Floats, Ints

_ALPHAS = np.logspace(-4, 5, 19)
_MOST_FEATURE_CELLS = 60_000_000


def relevance(X: Floats, y: Floats) -> Floats:
    """Each input's linear effect, relative to the largest. R rises with every input, so none hides."""
    effect = np.abs(Ridge(alpha=1.0).fit(X, y).coef_) + 1e-12
    return effect / effect.max()


class RelevanceScaler(TransformerMixin, BaseEstimator):
    """Standardise, then weigh each input by its relevance so that the variances add up to 1."""

    def fit(self, X: Floats, y: Floats) -> Self:
        standard = StandardScaler().fit(X)
        weight = relevance(standard.transform(X), y) ** 0.75
        self.mean_, self.scale_ = standard.mean_, standard.scale_ * np.linalg.norm(weight) / weight
        return self

    def transform(self, X: Floats) -> Floats:
        return (np.asarray(X) - self.mean_) / self.scale_


class PolynomialRegressor(RegressorMixin, BaseEstimator):
    """Ridge regression on products of inputs. Past `max_terms`, the most relevant are kept."""

    def __init__(self, degree: int = 2, max_terms: int = 1000) -> None:
        self.degree = degree
        self.max_terms = max_terms

    def fit(self, X: Floats, y: Floats) -> Self:
        n = X.shape[1]
        room = max(n, min(self.max_terms, _MOST_FEATURE_CELLS // len(X))) - n
        # A term lists its inputs in ascending order, padded in front with n, which stands for the constant 1.
        effect = np.append(relevance(X, y), 1.0)
        linear = latest = np.column_stack([np.full((n, self.degree - 1), n), np.arange(n)])
        products, self.capped_ = latest[:0], False
        for _ in range(self.degree - 1):
            parent, factor = np.nonzero(np.arange(n) >= latest[:, -1:])
            latest = np.column_stack([latest[parent, 1:], factor])
            self.capped_ |= len(products) + len(latest) > room
            latest, products = (
                terms[np.argsort(-effect[terms].prod(axis=1), kind="stable")[:room]]
                for terms in (latest, np.vstack([products, latest]))
            )
        self.terms_: Ints = np.vstack([linear, products]).astype(np.int32)
        ridge = RidgeCV(_ALPHAS).fit(self._features(X), y)
        self.coef_, self.intercept_ = ridge.coef_, ridge.intercept_
        return self

    def _features(self, X: Floats) -> Floats:
        padded = np.column_stack([X, np.ones(len(X))])
        features = padded[:, self.terms_[:, 0]]
        for factor in self.terms_.T[1:]:
            features *= padded[:, factor]
        return features

    def predict(self, X: Floats) -> Floats:
        return self._features(X) @ self.coef_ + self.intercept_


class GaussianProcess(RegressorMixin, BaseEstimator):
    """A Gaussian process whose kernel is chosen on `search_rows` rows, and then conditioned on all."""

    def __init__(self, search_rows: int = 400) -> None:
        self.search_rows = search_rows

    def fit(self, X: Floats, y: Floats) -> Self:
        kernel: Any = ConstantKernel(4.0, (1e-2, 1e3)) * RBF(2.0, (0.1, 30.0)) + WhiteKernel(
            0.05, (1e-7, 2.0)
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a bound was reached
            kernel = (
                GaussianProcessRegressor(kernel).fit(X[: self.search_rows], y[: self.search_rows]).kernel_
            )
        self.process_ = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
        return self

    def predict(self, X: Floats) -> Floats:
        return self.process_.predict(X)
