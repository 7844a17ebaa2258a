"""What the estimators for any family share: weights, exposures and the link."""

import warnings
from typing import Any, ClassVar, Self, cast

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from cstl._core.data.checks import check_columns, row_labels
from cstl._core.data.dataset import Dataset
from cstl._core.data.samples import check_dataset, with_unpenalised
from cstl._core.families.cox import Cox
from cstl._core.families.registry import FAMILIES, family_named
from cstl._core.likelihoods.survival import checked_times, concordance, times_and_events
from cstl._core.notes import ExtrapolationWarning
from cstl._estimators.base import TransferRegressor
from cstl._messages import require
from cstl._prepare.admission import admitted
from cstl._types import Floats, SourceArgument


def _is_cox(estimator: Any) -> bool:
    return getattr(estimator.family, "name", estimator.family) == Cox.name


class FamilyRegressor(TransferRegressor):
    family: Any
    unpenalized: Any = None
    refused_families: ClassVar[tuple[str, ...]] = ()
    source_family: Any = None
    _keeps_sparse: ClassVar[bool] = False  # or else it makes a dense copy

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        source: SourceArgument = None,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_t, d_t)
        y : array-like of shape (n_t,)
            For the binomial family 0 and 1, or shares. For counts and costs, not negative. For
            Cox's family a DataFrame of time and event, or a structured array.
        source : tuple (X_s, y_s), or a list or dict of them, optional
            Each source has its own rows and columns. Attributes that describe the sources take
            the same form: one value, a list or a dict. Without a source, the target is fitted
            alone. A Pipeline does not transform the sources. A function that returns them
            serves too, and keeps cross-validation from slicing a list as long as X.
            A source's weights, exposures and groups are a third part:
            ``(X_s, y_s, {"exposure": e})``.
        sample_weight : array-like of shape (n_t,), optional
            Only their ratios matter, as in glmnet.
        exposure : array-like of shape (n_t,), optional
            For counts: the mean is this times the modelled rate.
        groups : array-like of shape (n_t,), optional
            Each row's subject, for repeated measures. Folds keep its rows together, and the fit
            allows for their correlation.

        Returns
        -------
        self
        """
        extras = {"sample_weight": sample_weight, "exposure": exposure, "groups": groups}
        return self._check_and_fit(X, y, source, extras)

    def predict(self, X: ArrayLike, *, exposure: ArrayLike | None = None) -> Floats:
        """Predict the mean response: a probability, or a count for an exposure, by default 1.

        For Cox's family it is the log hazard, relative to the target's average row.
        """
        eta = self._predicted(X, exposure).eta
        return self._model.family.mean(eta)

    @available_if(_is_cox)
    def predict_risk(self, X: ArrayLike, times: ArrayLike) -> Floats:
        """For Cox's family, the probability of the event by each time, of shape (n, len(times)).

        It is NaN at a time beyond the target's follow-up.
        """
        eta = self._predicted(X).eta
        family = cast(Cox, self._model.family)
        if note := family.beyond_follow_up(times := checked_times(times)):
            warnings.warn(note, ExtrapolationWarning, stacklevel=2)
        return family.known(family.risk(eta, times), times)

    @available_if(_is_cox)
    def predict_survival(self, X: ArrayLike, times: ArrayLike | None = None) -> pd.DataFrame:
        """For Cox's family, each row's survival curve, with a column for each time.

        By default the times are those of the target's events, at which the curves step down.
        """
        check_is_fitted(self, "coef_")
        times = cast(Cox, self._model.family).times if times is None else checked_times(times)
        return pd.DataFrame(1 - self.predict_risk(X, times), row_labels(X), times)

    def score(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """R², or for Cox's family Harrell's concordance."""
        if not _is_cox(self):
            return super().score(X, y, sample_weight)
        require(sample_weight is None, "The concordance takes no sample_weight.")
        predicted = self.predict(X)
        time, event = times_and_events(y, "y")
        check_consistent_length(time, predicted)
        return concordance(time, event, predicted)

    def validate_parameters(self) -> None:
        super().validate_parameters()
        family_named(self.family, refused=self.refused_families)
        if self.source_family is not None:
            family_named(self.source_family, "source_family", self.refused_families)
        check_columns(self.unpenalized, "unpenalized")

    def _plain_response(self, y: Any) -> Any:
        if not _is_cox(self) or y is None:
            return y
        event = times_and_events(y, "The target's y")[1]
        require(event.any(), "The target has no events, so there is no hazard to estimate.")
        return event

    def _with_roles(self, target: Dataset) -> Dataset:
        if self.unpenalized is None:
            return target
        return with_unpenalised(target, self.unpenalized, self.fit_intercept)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = FAMILIES.get(self.family)
        tags.target_tags.positive_only = bool(family and family.has_log_link)
        return tags

    def _check_domain(self, sample: Any, title: str) -> Dataset:
        name = self.family if title == "target" else self.source_family or self.family
        return admitted(check_dataset(sample, title, family_named(name), self._keeps_sparse))
