"""Any scikit-learn regressor as a method.

scikit-learn is imported on use. Other studies then start a second sooner, on each actor too.
"""

from dataclasses import replace
from functools import lru_cache
from inspect import signature
from typing import Any

import numpy as np

from sims._contracts import Draw, Estimate, Floats, Method, NotApplicable


class Regressor(Method):
    """Fits the target, and the source too if the estimator's `fit` has a `source` parameter.

    So does one at the end of a Pipeline, or inside a search such as GridSearchCV. cstl's
    estimators get all of a draw's sources. Others were written for one, and get the first.
    """

    def __init__(self, estimator: Any) -> None:
        # The first is cstl's check of parameters, and the second scikit-learn's.
        if hasattr(estimator, "validate_parameters"):
            estimator.validate_parameters()
        elif hasattr(estimator, "_parameter_constraints"):
            estimator._validate_params()
        final, _ = _final_step(estimator)
        for part in () if _takes_source(final) else _parts(estimator):
            if _takes_source(part):
                raise ValueError(
                    f"{type(estimator).__name__} cannot pass the sources on to "
                    f"{type(part).__name__}. Write a sims.Method that does."
                )
        self.estimator = estimator

    def fit(self, draw: Draw, seed: int) -> Estimate:
        """Fit a copy of the estimator, with the draw's family and with any open seed set."""
        from sklearn.base import clone

        require_target(draw)
        model = clone(self.estimator)
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
        for part in filter(_is_ours, _parts(model)) if draw.family != "gaussian" else ():
            if hasattr(part, "family"):
                if draw.family in getattr(part, "refused_families", ()):
                    raise NotApplicable(f"{type(part).__name__} does not fit this family.")
                if "family" in part.get_params():
                    part.set_params(family=draw.family)
                elif part.family != draw.family:  # a subclass that does not take the parameter
                    raise NotApplicable(f"{type(part).__name__} takes no family.")
            elif not _is_classifier(part):
                raise NotApplicable(f"{type(part).__name__} is for a continuous response.")
        return self._describe(self._fitted(model, draw), draw)

    def precompile(self) -> None:
        for part in filter(_is_ours, _parts(self.estimator)):
            if not _is_classifier(part):
                part.precompile()

    def warm_up(self) -> None:
        if any(map(_is_ours, _parts(self.estimator))):
            X = np.random.default_rng(0).standard_normal((30, 3))
            sample = X[:, 1:].copy(), X.sum(axis=1)
            if _is_classifier(self.estimator):
                sample = sample[0], 1.0 * (sample[1] > 0)
            is_cox = getattr(self.estimator, "family", None) == "cox"
            if is_cox:
                sample = sample[0], np.column_stack([np.exp(sample[1]), np.ones(30)])
            self.fit(Draw(sample, sample, sample, family="cox" if is_cox else "gaussian"), 0)

    def _fitted(self, model: Any, draw: Draw) -> Any:
        final, prefix = _final_step(model)
        if not _takes_source(final):
            return model.fit(*draw.target)
        is_our_fit = final.fit.__module__.startswith("cstl.")
        source: Any = draw.sources if draw.further_sources and is_our_fit else draw.source
        # A search would slice a list that is as long as X, but leaves a function alone.
        given = (lambda: source) if is_our_fit and final is not model else source
        return model.fit(*draw.target, **{f"{prefix}source": given})

    def _predicted(self, model: Any, draw: Draw, X: Floats) -> Floats:
        if draw.family == "binomial" and _is_classifier(model):
            return model.predict_proba(X)[:, 1]
        return model.predict(X)

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        prediction = None if draw.test is None else self._predicted(model, draw, draw.test[0])
        while hasattr(model, "best_estimator_") or (_is_pipeline(model) and len(model) == 1):
            model = model[0] if _is_pipeline(model) else model.best_estimator_
        estimate = Estimate(
            prediction=prediction,
            converged=getattr(model, "converged_", True),
            details={"lambda": model.lambda_} if hasattr(model, "lambda_") else {},
        )
        if np.size(getattr(model, "coef_", ())) != draw.d_t:
            return estimate
        theta = getattr(model, "source_coef_", None) if draw.sources else None
        theta = np.hstack(theta) if isinstance(theta, list) else theta
        return replace(
            estimate,
            coef=np.ravel(model.coef_),
            intercept=float(np.ravel(getattr(model, "intercept_", 0.0))[0]),
            source_coef=theta,
        )


def require_target(draw: Draw) -> None:
    if draw.target is None:
        raise NotApplicable("This method is a regression, and the draw has no target=(X, y).")


def _is_classifier(estimator: Any) -> bool:
    from sklearn.base import is_classifier

    return is_classifier(estimator)


def _is_pipeline(estimator: Any) -> bool:
    from sklearn.pipeline import Pipeline

    return isinstance(estimator, Pipeline)


def _takes_source(estimator: Any) -> bool:
    fit = getattr(estimator, "fit", None)
    return fit is not None and _has_source_parameter(getattr(fit, "__func__", fit))


@lru_cache(maxsize=64)  # inspecting a signature takes a hundredth of a small fit's time
def _has_source_parameter(fit: Any) -> bool:
    return "source" in signature(fit).parameters


def _is_ours(estimator: Any) -> bool:
    return any(kind.__module__.startswith("cstl.") for kind in type(estimator).__mro__)


def _parts(estimator: Any) -> list[Any]:
    """The estimator, and the estimators inside it."""
    inner = estimator.get_params().values()
    return [
        estimator,
        *(part for part in inner if hasattr(part, "fit") and hasattr(part, "get_params")),
    ]


def _final_step(estimator: Any, prefix: str = "") -> tuple[Any, str]:
    """The estimator that further arguments of `fit` reach, and how their names must start."""
    if _is_pipeline(estimator):
        name, last = estimator.steps[-1]
        return _final_step(last, f"{prefix}{name}__")
    is_search = hasattr(estimator, "refit") and hasattr(estimator, "estimator")
    return _final_step(estimator.estimator, prefix) if is_search else (estimator, prefix)


class Aligned(Regressor):
    """A transfer estimator that needs the same features in every domain."""

    def fit(self, draw: Draw, seed: int) -> Estimate:
        if any(X.shape[1] != draw.d_t for X, _ in draw.sources) or not draw.aligned:
            raise NotApplicable("The target and the source have different features.")
        return super().fit(draw, seed)
