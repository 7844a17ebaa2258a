"""Any scikit-learn regressor as a method."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from sims._contracts import Draw, Estimate, Floats, Method, NotApplicable


class Regressor(Method):
    """Fits the target, and the source too if the estimator's `fit` has a `source` parameter.

    cstl's estimators get all of a draw's sources. Others were written for one, and get the first.
    """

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
        if draw.family != "gaussian" and type(model).__module__.startswith("cstl."):
            if "family" in model.get_params():
                model.set_params(family=draw.family)
            elif not is_classifier(model):
                raise NotApplicable(f"{type(model).__name__} is for a continuous response.")
        return self._describe(self._fitted(model, draw), draw)

    def precompile(self) -> None:
        if type(self.estimator).__module__.startswith("cstl.") and not is_classifier(
            self.estimator
        ):
            self.estimator.precompile()

    def warm_up(self) -> None:
        if type(self.estimator).__module__.startswith("cstl."):
            X = np.random.default_rng(0).standard_normal((30, 3))
            sample = X[:, 1:].copy(), X.sum(axis=1)
            if is_classifier(self.estimator):
                sample = sample[0], 1.0 * (sample[1] > 0)
            self.fit(Draw(sample, sample, sample), 0)

    def _fitted(self, model: Any, draw: Draw) -> Any:
        if not has_fit_parameter(model, "source"):
            return model.fit(*draw.target)
        takes_all = draw.further_sources and model.fit.__module__.startswith("cstl.")
        return model.fit(*draw.target, source=draw.sources if takes_all else draw.source)

    def _predicted(self, model: Any, draw: Draw) -> Floats:
        if draw.family == "binomial" and is_classifier(model):
            return model.predict_proba(draw.test[0])[:, 1]
        return model.predict(draw.test[0])

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        estimate = Estimate(
            prediction=self._predicted(model, draw),
            converged=getattr(model, "converged_", True),
            details={"lambda": model.lambda_} if hasattr(model, "lambda_") else {},
        )
        if np.size(getattr(model, "coef_", ())) != draw.d_t:
            return estimate
        theta = getattr(model, "source_coef_", None)
        theta = np.hstack(theta) if isinstance(theta, list) else theta
        return replace(
            estimate,
            coef=np.ravel(model.coef_),
            intercept=float(np.ravel(getattr(model, "intercept_", 0.0))[0]),
            source_coef=theta,
        )


class Aligned(Regressor):
    """A transfer estimator that needs the same features in every domain."""

    def fit(self, draw: Draw, seed: int) -> Estimate:
        if any(X.shape[1] != draw.d_t for X, _ in draw.sources) or not draw.aligned:
            raise NotApplicable("The target and the source have different features.")
        return super().fit(draw, seed)
