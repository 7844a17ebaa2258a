"""Any scikit-learn regressor as a method."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from sims._contracts import Draw, Estimate, Method, NotApplicable


class Regressor(Method):
    """Fits the target, and the source too if the estimator's `fit` has a `source` parameter."""

    def __init__(self, estimator: Any) -> None:
        # The first is cstl's check of parameters, and the second scikit-learn's.
        if hasattr(estimator, "validate_parameters"):
            estimator.validate_parameters()
        elif hasattr(estimator, "_parameter_constraints"):
            estimator._validate_params()
        self.estimator = estimator

    def fit(self, draw: Draw, seed: int) -> Estimate:
        model = clone(self.estimator)
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
        source = {"source": draw.source} if has_fit_parameter(model, "source") else {}
        return self._describe(model.fit(*draw.target, **source), draw)

    def warm_up(self) -> None:
        if type(self.estimator).__module__.startswith("cstl."):
            X = np.random.default_rng(0).standard_normal((30, 3))
            sample = X[:, 1:].copy(), X.sum(axis=1)
            self.fit(Draw(sample, sample, sample), 0)

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        estimate = Estimate(
            prediction=model.predict(draw.test[0]),
            converged=getattr(model, "converged_", True),
            details={"lambda": model.lambda_} if hasattr(model, "lambda_") else {},
        )
        if np.size(getattr(model, "coef_", ())) != draw.d_t:
            return estimate
        return replace(
            estimate,
            coef=np.ravel(model.coef_),
            intercept=float(np.ravel(getattr(model, "intercept_", 0.0))[0]),
            source_coef=getattr(model, "source_coef_", None),
        )


class Aligned(Regressor):
    """A transfer estimator that needs the same features in both domains."""

    def fit(self, draw: Draw, seed: int) -> Estimate:
        if draw.d_s != draw.d_t or not draw.aligned:
            raise NotApplicable("The target and the source have different features.")
        return super().fit(draw, seed)
