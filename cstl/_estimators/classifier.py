"""AutoTransfer for classes and grades. It is this project's own."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_expit, log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from cstl._core.data.checks import as_pandas, check_flag, is_sample, refuse_missing
from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import check_sources
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.ordinal import Ordinal
from cstl._estimators.auto import AutoTransfer
from cstl._estimators.class_labels import all_classes, class_numbers, has_stated_order
from cstl._messages import require, suggesting_keywords
from cstl._types import Flags, Floats, Seed, SourceArgument

_SHOWN = (
    "matches_",
    "weights_",
    "nonlinear_share_",
    "signals_located_",
    "source_contribution_",
    "source_coef_",
    "inclusion_probability_",
    "converged_",
)


class TransferClassifier(ClassifierMixin, BaseEstimator):
    """`AutoTransfer` for any number of classes, with any labels. Not part of the paper.

    For two classes it models the log odds of ``classes_[1]``. For more, it is the multinomial
    model, in which P(y = k) is proportional to exp(η_k). A class may be rare or absent in any
    domain.

    Parameters
    ----------
    ordered : bool, default=False
        Take the classes as grades, and fit cumulative odds: logit P(y ≤ k) = threshold_k − η.
        Their order is that of an ordered pandas Categorical, or else that which the labels plainly
        have, as numbers or bands do. Other labels are refused.
    source_family : str, optional
        If the sources' responses are numbers or counts, and not the target's labels. This is
        not for more than two unordered classes.
    match : {"auto", "names"}, dict or DataFrame, default="auto"
    nonlinear : bool, default=False
    unpenalized : sequence of names or positions, optional
    drop_gross_errors : bool, default=True
        As in AutoTransfer.
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The target's, and any that only a source has.
    grades_ : ndarray of shape (K,)
        If ``ordered``, the classes from the lowest up.
    coef_ : ndarray of shape (1, d_t), or (K, d_t) for the multinomial model
        The multinomial model's sum to zero over the classes.
    intercept_ : ndarray of shape (1,) or (K,)
    thresholds_ : ndarray of shape (K − 1,)
        Only if ``ordered``.
    matches_, weights_, source_contribution_, inclusion_probability_, converged_
        These and the others are as in AutoTransfer.
    estimator_ : AutoTransfer

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import TransferClassifier
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 30))
    >>> y = np.where(2 * X[:, 0] + rng.logistic(size=60) > 0, "ill", "well")
    >>> y_s = np.where(2 * X_s[:, 0] + rng.logistic(size=300) > 0, "ill", "well")
    >>> model = TransferClassifier().fit(X, y, source=(X_s, y_s))
    >>> model.predict(np.outer([2, -2], np.eye(30)[0])).tolist()
    ['ill', 'well']
    """

    @suggesting_keywords
    def __init__(
        self,
        *,
        ordered: bool = False,
        source_family: str | None = None,
        match: Any = "auto",
        nonlinear: bool = False,
        unpenalized: Any = None,
        drop_gross_errors: bool = True,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        self.ordered = ordered
        self.source_family = source_family
        self.match = match
        self.nonlinear = nonlinear
        self.unpenalized = unpenalized
        self.drop_gross_errors = drop_gross_errors
        self.n_jobs = n_jobs
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        source: SourceArgument = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model as `AutoTransfer.fit` does. Each source has the target's labels."""
        check_flag((options := self.get_params()).pop("ordered"), "ordered")
        model = AutoTransfer(family="binomial", **options)
        model.validate_parameters()
        validate_data(self, X := as_pandas(X), y, skip_check_array=True)
        refuse_missing(y, "The target's y")
        labels = column_or_1d(y, warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        weighed = np.asarray(sample_weight)
        used = np.unique(labels[weighed != 0] if weighed.shape == labels.shape else labels)
        if used.size == 1:
            raise ValueError(f"The target has only one class, {used[0]}, but two are needed.")

        source = source() if callable(source) else source
        given: list[tuple[str, Any]] = []
        has_labels = self.source_family in (None, "binomial")
        check_sources(source, lambda sample, title: given.append((title, sample)))  # type: ignore[arg-type,return-value]
        responses = [
            (title, sample[1]) for title, sample in given if has_labels and is_sample(sample)
        ]
        classes = all_classes(y, labels, responses, self.ordered)
        if classes.size > 2:
            model.family = (Ordinal if self.ordered else Multinomial)(classes.size)
            require(
                self.ordered or self.source_family is None,
                "With more than two unordered classes, the sources must have those classes too.",
            )

        def check(sample: Any, title: str) -> Dataset:
            if has_labels and is_sample(sample):
                sample = sample[0], class_numbers(sample[1], classes), *sample[2:]
            return model._check_domain(sample, title)

        sources: Any = check_sources(source, check)
        self.estimator_ = model.fit(
            X, class_numbers(labels, classes), sources, sample_weight, groups=groups
        )
        self.classes_ = classes if has_stated_order(y) and self.ordered else np.sort(classes)
        self.n_features_in_ = model.n_features_in_
        self._grade_of_class = class_numbers(self.classes_, classes).astype(int)
        self.coef_ = np.atleast_2d(model.coef_)
        self.intercept_ = np.atleast_1d(model.intercept_)
        for name in (*_SHOWN, "thresholds_", "grades_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(
            {name: getattr(model, name) for name in _SHOWN if hasattr(model, name)}
        )
        if self.ordered:
            self.grades_ = classes
            self.thresholds_ = getattr(model._model.family, "thresholds", np.zeros(1))
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """For two classes the log odds of ``classes_[1]``, and otherwise a column for each class.

        That is its linear predictor, or for grades the log of its probability.
        """
        eta = self._fitted()._predicted(X).eta
        family = self.estimator_._model.family
        if not isinstance(family, Ordinal):
            return eta
        return -family.deviance(self._grade_of_class, eta[:, None]) / 2

    def predict_proba(self, X: ArrayLike) -> Floats:
        """The probability of each class, of shape (n, K)."""
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        scores = self.decision_function(X)
        return log_expit(np.outer(scores, [-1, 1])) if scores.ndim == 1 else log_softmax(scores, 1)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    def outside_range(self, X: ArrayLike) -> Flags:
        """Which rows go beyond the training data. See `AutoTransfer.outside_range`."""
        return self._fitted().outside_range(X)

    def credible_interval(self, level: float = 0.95) -> Floats:
        """Of the coefficients, of shape (d_t, 2), or (K, d_t, 2) for the multinomial model."""
        return self._fitted().credible_interval(level)

    def links(self, min_probability: float = 0.5) -> pd.DataFrame:
        """The pairs of features whose coefficients are probably equal. See `AutoTransfer.links`."""
        return self._fitted().links(min_probability)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = bool(self.ordered)  # on classes that have no order
        tags.input_tags.sparse = True
        return tags

    def _fitted(self) -> AutoTransfer:
        check_is_fitted(self, "estimator_")
        return self.estimator_
