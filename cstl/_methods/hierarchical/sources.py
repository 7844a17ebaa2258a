"""The hierarchical model fitted to the sources alone. It is worked out once for all folds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.sharing import LEAST_ROWS
from cstl._core.models.terms import Term
from cstl._core.numerics.batches import batches
from cstl._core.numerics.columns import centre_of
from cstl._methods.hierarchical.design import Source, SourceDesign, design_of
from cstl._methods.hierarchical.landmarks import landmarks_of
from cstl._methods.hierarchical.pooled import PooledFits, affordable_rows, pooled_fits
from cstl._methods.hierarchical.shared import SharedPosterior, weighted_gram
from cstl._methods.hierarchical.smooth import SmoothFeatures
from cstl._methods.hierarchical.variances import Evidence, Shape, VariancePrior
from cstl._solvers.normal.covariances import Covariance, standard_posterior
from cstl._solvers.normal.evidence import EvidenceInColumns, EvidenceInRows, Rows, Variances
from cstl._solvers.normal.propagation import WorkingData, first_working_data, refined
from cstl._solvers.normal.ridge import tuned_ridge
from cstl._types import Floats, Ints

# These bound the time. docs/auto.md gives their reasons.
_COLUMN_BUDGET = 1e9  # multiplications for one marginal likelihood
_BLOCK_ROWS, _MOST_BLOCKS, _SMOOTH_ROWS = 500, 4, 600
_LANDMARKS, _RIDGE_ROWS = 500, 256
_MOST_RELEVANCES = 400
_EVALUATIONS = {False: 15, True: 25}  # of the marginal likelihood, linear and nonlinear
_STARTS = np.exp([0.0, 4.0, 8.0, 12.0])  # factors on the prior's relevance


@dataclass(frozen=True)
class SourceModel:
    """Its features are the standardised `columns`, and then those of the smooth term."""

    design: SourceDesign  # without its rows
    term: Term | None
    variances: Variances
    prior_sd: Floats
    mean: Floats  # of the shared coefficients
    covariance: Covariance  # of those, over their `prior_sd`
    coefs: Floats  # a row for each source
    intercepts: Floats  # where the source's features are at its centre
    noise: float  # the variance of a typical row's working response
    undetermined: Covariance  # of the columns: what a ridge of some rows leaves open
    pooled: PooledFits  # of the columns


def fit_sources(
    maps: Sequence[ColumnMap],
    fit_intercept: bool,
    nonlinear: bool,
    seed: int,
    learns: bool = True,
    straight: Sequence[int] = (),
) -> SourceModel:
    """Fit the shared function to sources that each have a varying, matched column.

    Unless it `learns`, the variances are the prior's.

    The columns in `straight` neither bend nor interact.
    """
    design = design_of(maps, fit_intercept, nonlinear, straight)
    sources = design.sources
    is_quadratic = maps[0].data.likelihood.is_quadratic
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(source.data.n) for source in sources]
    working = [first_working_data(source.data, source.y_unit) for source in sources]
    evidence = _Evidence(design, orders, fit_intercept, is_quadratic)
    parts = evidence.of(working)
    prior, point, undetermined = _start(evidence, working, parts)

    def posterior(at: Variances) -> tuple[SharedPosterior, SmoothFeatures | None]:
        smooth = None
        if design.warp:
            landmarks = _landmarks(sources, orders, at.smooth_relevance, seed)
            smooth = SmoothFeatures.through(design.warp, at.smooth_relevance, landmarks)
        return SharedPosterior(sources, working, at, smooth, fit_intercept), smooth

    budget = _EVALUATIONS[nonlinear]
    rounds = [budget] if is_quadratic else [2 * budget // 5, 2 * budget // 5, budget // 5]
    if not learns:
        point, rounds = prior.start(1.0), []
    for round_, evaluations in enumerate(rounds):
        if round_:
            shared = posterior(prior.variances(point))[0]
            working = [
                refined(source.data, working[k], *shared.fitted(k), hastens=True)
                for k, source in enumerate(sources)
            ]
            parts = evidence.of(working)
        point = prior.improved(point, parts, evaluations)
    shared, smooth = posterior(at := prior.variances(point))

    term = None
    if smooth:
        columns = design.smooth_columns
        picks = _shares(orders, _LANDMARKS)
        rows = np.vstack([m.converted(columns, pick) for m, pick in zip(maps, picks, strict=True)])
        has = np.repeat([m.scale[columns] != 0 for m in maps], list(map(len, picks)), axis=0)
        middle = smooth.warp.knots[:, smooth.warp.knots.shape[1] // 2]
        term = Term.fitted(columns, smooth, np.where(has, rows, middle))
    noises = [noise / data.weight.mean() for noise, data in zip(at.noise, working, strict=True)]
    blocks = evidence.whitened(working, _shares(orders, affordable_rows(design.columns.size)))
    X, y = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    pooled = pooled_fits(X, y, len(sources) if fit_intercept else 0, seed)
    rowless = [source._replace(Z=np.empty(0), U=np.empty(0)) for source in sources]
    return SourceModel(
        replace(design, sources=rowless),
        term,
        at,
        shared.prior_sd,
        shared.mean,
        shared.covariance,
        shared.coefs,
        shared.intercepts,
        float(np.mean(noises)),
        undetermined,
        pooled,
    )


class _Evidence:
    """The marginal likelihood of all rows where that is cheap, or else of a few random blocks."""

    def __init__(
        self, design: SourceDesign, orders: list[Ints], fit_intercept: bool, has_noise: bool
    ) -> None:
        self.design = design
        self.orders = orders
        self.fit_intercept = fit_intercept
        n, p = sum(map(len, orders)), design.sources[0].Z.shape[1]
        cost = (3 * len(orders) + 1) * p**3
        self._is_in_columns = not design.warp and cost <= min(_COLUMN_BUDGET, n**2 * (n + 3 * p))
        if not self._is_in_columns:
            n = min(n, _SMOOTH_ROWS if design.warp else _BLOCK_ROWS * _MOST_BLOCKS)
        has_relevances = self._is_in_columns or p <= _MOST_RELEVANCES
        self.shape = Shape(
            n,
            design.columns.size,
            p - design.columns.size,
            design.smooth_columns.size,
            has_relevances,
            has_noise,
        )

    def of(self, working: list[WorkingData]) -> list[Evidence]:
        """The terms whose sum is the marginal likelihood of these working responses."""
        pairs = list(zip(self.design.sources, working, strict=True))
        if self._is_in_columns:
            free_rows = [len(order) - self.fit_intercept for order in self.orders]
            return [EvidenceInColumns([self._gram(*pair) for pair in pairs], free_rows)]
        count = 1 if self.design.warp else -(-self.shape.n_rows // _BLOCK_ROWS)
        picks = _shares(self.orders, self.shape.n_rows)
        return [
            EvidenceInRows(
                [self.rows(*pair, pick[b::count]) for pair, pick in zip(pairs, picks, strict=True)],
                self.fit_intercept,
            )
            for b in range(count)
        ]

    def rows(self, source: Source, working: WorkingData, index: Ints) -> Rows:
        y = working.y[index] - (working.level() if self.fit_intercept else 0.0)
        return Rows(source.Z[index], source.U[index], y, working.weight[index])

    def whitened(
        self, working: list[WorkingData], picks: list[Ints]
    ) -> list[tuple[Floats, Floats]]:
        """For some rows of each source, its columns and response: centred, and over their noise."""
        blocks = []
        for source, data, index in zip(self.design.sources, working, picks, strict=True):
            Z, _, y, weight = self.rows(source, data, index)
            both = np.column_stack([Z[:, : self.design.columns.size], y])
            both -= centre_of(both, self.fit_intercept, weight)
            both *= np.sqrt(weight)[:, None]
            blocks.append((both[:, :-1], both[:, -1]))
        return blocks

    def _gram(self, source: Source, working: WorkingData) -> Floats:
        def block(rows: slice) -> tuple[Floats, Floats]:
            return np.column_stack([source.Z[rows], working.y[rows]]), working.weight[rows]

        return weighted_gram(block, batches(source.data.n, 4096), self.fit_intercept)[0]


def _landmarks(sources: list[Source], orders: list[Ints], relevance: Floats, seed: int) -> Floats:
    """Only sources with the same columns are grouped together, or a mean might rest on one cell."""
    by_columns = defaultdict(list)
    for source, pick in zip(sources, _shares(orders, LEAST_ROWS * _LANDMARKS), strict=True):
        by_columns[source.has.tobytes()].append(source.U[pick])
    blocks = list(map(np.vstack, by_columns.values()))
    share = min(_LANDMARKS / sum(map(len, blocks)), 1.0)
    rng = np.random.default_rng(seed)
    return np.vstack([landmarks_of(U, int(share * len(U)), relevance, rng) for U in blocks])


def _shares(orders: list[Ints], total: int) -> list[Ints]:
    """Choose about `total` rows in all. The sources give equally many, as far as they have them."""
    sizes = np.array(list(map(len, orders)))
    each = np.searchsorted(
        np.minimum.outer(np.arange(total + 1), sizes).sum(axis=1), total, "right"
    )
    return [order[: max(each - 1, 3)] for order in orders]


def _start(
    evidence: _Evidence, working: list[WorkingData], parts: list[Evidence]
) -> tuple[VariancePrior, Floats, Covariance]:
    """Where the search starts, and the covariance that a pooled ridge regression leaves.

    The marginal likelihood can have several modes: one for each sign of a loading, and for spectra
    one that takes the signal in their faint directions for noise. So several starts are tried.
    """
    count = len(working)
    blocks = evidence.whitened(working, _shares(evidence.orders, _RIDGE_ROWS))
    choices = [np.ones(count)]
    X = np.vstack([X for X, _ in blocks])
    if count > 1:  # the leading eigenvector of the sources' agreement gives the signs
        alone = evidence.whitened(working, [order[: _RIDGE_ROWS // 2] for order in evidence.orders])
        fits = np.array([X @ tuned_ridge(*block, evidence.fit_intercept).coef for block in alone])
        fits /= np.linalg.norm(fits, axis=1, keepdims=True) + 1e-300
        leading = np.linalg.eigh(fits @ fits.T)[1][:, -1]
        signs = np.where(leading * leading[0] < 0, -1.0, 1.0)
        if signs.min() < 0:
            choices.append(signs if signs.sum() >= 0 else -signs)
    y = np.concatenate([sign * y for sign, (_, y) in zip(choices[-1], blocks, strict=True)])
    penalty = tuned_ridge(X, y, count if evidence.fit_intercept else 0).penalty
    priors = [VariancePrior(evidence.shape, signs) for signs in choices]

    def misfit(start: tuple[VariancePrior, Floats]) -> float:
        return start[0].objective(start[1], parts[:1])[0]

    gram = X @ X.T
    is_collinear = gram.trace() ** 2 < 0.1 * min(X.shape) * np.vdot(gram, gram)  # effective rank
    starts = [(priors[-1], priors[-1].start(start)) for start in _STARTS]
    prior, point = min(starts, key=misfit) if is_collinear else starts[0]
    if len(priors) > 1:
        prior, point = min((prior, point), (priors[0], point), key=misfit)
    return prior, point, standard_posterior(X / np.sqrt(penalty), np.zeros(len(X)))[1]
