"""The estimator for domains whose relation is unknown. It is this project's own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cstl._core.data.checks import check_flag, check_level
from cstl._core.data.dataset import Dataset
from cstl._core.data.effects import has_no_rows
from cstl._core.data.samples import without_rows
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import family_named
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._estimators.any_family import FamilyRegressor
from cstl._estimators.mixins import Intervals
from cstl._messages import require, suggesting_keywords
from cstl._methods.auto import averaging
from cstl._methods.inference.posterior import SampledModel
from cstl._prepare.matching.given_matches import check_match
from cstl._prepare.problem import Preparation
from cstl._solvers.warming import LATER_KERNELS
from cstl._types import Flags, Floats, Seed


class AutoTransfer(Intervals, FamilyRegressor):
    """Transfer from any sources, with nothing to scale or tune. Not part of the paper.

    Its main model is a hierarchical Gaussian process. In domain d, the target or a source,

        link(E y) = α_d + ρ_d f(x) + g_d(x)

    where all domains share the function f, each with its own loading ρ_d, deviation g_d and
    intercept α_d. A loading may be zero or negative, so a source that does not help is ignored.
    The fit is averaged with the cross-semantic model of `BayesianCSTL`, in which effects are few
    and may equal those of any source column, by how well each predicts held-out target rows.

    A source may also be a Series of coefficients, a DataFrame with the columns ``coefficient`` and
    ``standard_error``, or a fitted scikit-learn model.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson", "gamma", "tweedie", "cox"}, default="gaussian"
        Counts may be overdispersed. "gamma" is for costs, and "tweedie" for costs with zeros.
        See also `TransferClassifier` and `TransferSurvival`.
    source_family : str, optional
        That of all sources, if it is not the target's.
    match : {"auto", "names"}, dict or DataFrame, default="auto"
        "auto" learns which columns are the same, and in what units. "names" goes by exact names.
        In ``{"education": "educ"}`` the given pairs are certain and the rest is learnt. None
        forbids a match, a list gives several columns, and a dict of such dicts goes by source.
        An edited ``matches_`` serves too.
    nonlinear : bool, default=False
        Add a smooth kernel to f and g_d. ``coef_`` is then the straight line that best follows
        the whole model, and ``predict`` adds what bends away from it.
    unpenalized : sequence of names or positions, optional
        Columns of the target, such as a treatment, that get a flat prior. Their effects are
        neither shrunk nor borrowed, while the other columns still borrow.
    drop_gross_errors : bool, default=True
        Leave out, with a warning, a row that has a value far beyond all others.
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    matches_ : DataFrame
        ``source``, ``target_column``, ``source_column``, ``probability``, ``scale`` and ``shift``,
        where target ≈ scale · source + shift.
    weights_ : dict
        Those of the ``"cross_semantic"`` model, the target's ``"lasso"``, the ``"pooled"`` fits,
        and as ``"aligned"`` that of the Gaussian process.
        With `nonlinear`, the part of the last that bends stands apart, as ``"nonlinear"``.
    nonlinear_share_ : float
        The share of the linear predictor's variance over the target's rows that is not linear.
    signals_located_ : bool
        False if the rows are too few to tell which columns matter. The intervals are then wide.
    source_contribution_ : float, or a list or dict of them
        The share of the fitted signal that each source supplied. The rest is the target's own.
    source_coef_ : ndarray of shape (d_s,), or a list or dict of them
        By the cross-semantic model, or by each source's Lasso if that model has no weight.
    inclusion_probability_ : ndarray of shape (d_t,)
        That a coefficient is not zero. In the Gaussian process none is.
    noise_ : float
        The standard deviation of the target's noise. For counts, the root of the dispersion.
    correlation_ : float
        Of the noise in two rows of one subject, if there are ``groups``.
    converged_ : bool

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from cstl import AutoTransfer
    >>> rng = np.random.default_rng(0)
    >>> def study(n):
    ...     X = pd.DataFrame({"age": rng.normal(50, 9, n), "dose": rng.gamma(4, 1, n)})
    ...     return X, 0.1 * X["age"] - X["dose"] + rng.normal(size=n)
    >>> (X, y), (X_s, y_s) = study(30), study(500)
    >>> X_s = pd.DataFrame({"age_months": 12 * X_s["age"], "Dose": X_s["dose"]})
    >>> model = AutoTransfer().fit(X, y, source=(X_s, y_s))
    >>> model.matches_[["target_column", "source_column", "scale"]].round(3)
      target_column source_column  scale
    0           age    age_months  0.083
    1          dose          Dose  1.000
    """

    _model: SampledModel
    _later_kernels = LATER_KERNELS["auto"]

    @suggesting_keywords
    def __init__(
        self,
        *,
        family: str = "gaussian",
        source_family: str | None = None,
        match: Any = "auto",
        nonlinear: bool = False,
        unpenalized: Any = None,
        drop_gross_errors: bool = True,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.family = family
        self.source_family = source_family
        self.match = match
        self.nonlinear = nonlinear
        self.unpenalized = unpenalized
        self.drop_gross_errors = drop_gross_errors
        self.n_jobs = n_jobs

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_match(self.match)
        check_flag(self.nonlinear, "nonlinear")
        check_flag(self.drop_gross_errors, "drop_gross_errors")

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, exposure: ArrayLike | None = None
    ) -> Any:
        """Predict the mean response: a probability, or a count for an exposure, by default 1.

        With ``return_std``, also return the standard deviation of each new response, noise
        included. Far outside the training data the model stops extrapolating, and warns.
        """
        predicted = self._predicted(X, exposure, return_std)
        require(
            not return_std or predicted.std is not None, "Use predict_interval for this family."
        )
        mean = self._model.family.mean(predicted.eta)
        return (mean, predicted.std) if return_std else mean

    def predict_interval(
        self, X: ArrayLike, level: float = 0.95, *, exposure: ArrayLike | None = None
    ) -> Floats:
        """Intervals for the rows' new responses, of shape (n, 2).

        They are normal for a continuous response, negative binomial for counts, and gamma for
        costs. For the binomial and Cox's family, they are intervals of the prediction itself.
        """
        tails = (1 + check_level(level) * np.array([-1, 1])) / 2
        return self._predicted(X, exposure, True).interval(self._model.family, tails)

    def outside_range(self, X: ArrayLike) -> Flags:
        """Which rows of X go beyond the target's and the sources' rows.

        Such a row has a value outside its column's range, or a rate above the largest one seen.
        Among more than 20 columns, a value counts only if it moves the prediction or lies far out.
        """
        rows = self._check_rows(X)
        return self._model.is_outside(rows).any(axis=1) | self._model.predict(rows).is_limited

    def _check_domain(self, sample: Any, title: str) -> Dataset:
        if has_no_rows(sample):
            require(
                not isinstance(self.family, Multinomial),
                f"The {title} has no rows, but more than two unordered classes need them.",
            )
            return without_rows(sample, title, family_named(self.source_family or self.family))
        return super()._check_domain(sample, title)

    def _preparation(self) -> Preparation:
        return Preparation(self.match, self.drop_gross_errors)

    def _fit(self, problem: Problem) -> Model:
        options = averaging.Options(self._preparation(), bool(self.nonlinear))
        return averaging.fit(problem, options)[1]
