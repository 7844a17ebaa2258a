"""Running several chains until they agree."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cstl._core.data.condensing import condensed
from cstl._parallel import in_threads
from cstl._solvers.lasso.start import Start
from cstl._solvers.sampler import model
from cstl._solvers.sampler.design import Design, describe_design, nearest_correlation
from cstl._solvers.sampler.posterior import R_HAT_LIMIT, Posterior, visited
from cstl._solvers.sampler.stacks import Designs, stack_designs, stack_priors, stack_states
from cstl._solvers.sampler.sweep import THINNING, run_sweeps
from cstl._solvers.sampler.workspace import Record, workspace_for
from cstl._types import Floats

_WATCHED_ROWS = 200
_COLLINEAR = 0.99  # a correlation at which moves of one or two coefficients barely move
_HOPELESS_R_HAT = 1.5


class Schedule(NamedTuple):
    n_chains: int = 4
    n_sweeps: int = 400
    max_sweeps: int = 12_800
    r_hat_limit: float = R_HAT_LIMIT


class Sampler:
    """Prepares the sources once, for any number of targets on their scale."""

    def __init__(
        self, sources: list[Start], fit_intercept: bool, n_jobs: int | None = None
    ) -> None:
        self._fit_intercept, self._n_jobs = fit_intercept, n_jobs
        # A domain with a constant response has no non-zero coefficient, and is left out.
        varies = np.array([start.domain.y_spread > 0 for start in sources], bool)
        self._is_sampled = np.repeat(varies, [start.domain.d for start in sources])
        self._sources = [self._condensed(sources[k]) for k in np.flatnonzero(varies)]
        self._stack, self._designs = stack_designs(
            [start.domain for start in self._sources],
            [start.coef for start in self._sources],
            fit_intercept,
            [start.prior_log_odds for start in self._sources],
        )

    def sample(self, target: Start, schedule: Schedule, seed: int) -> Posterior:
        """Double the length of the chains for as long as they disagree, and may yet agree."""
        d = target.domain.d
        n_chains, n_sweeps, max_sweeps, limit = schedule
        places = np.flatnonzero(np.r_[np.ones(d, bool), self._is_sampled])
        width = d + self._is_sampled.size
        if not target.domain.y_spread:
            return Posterior(target, np.zeros(1), sparse.csr_array((1, width)), 1.0, 0)
        starts = [self._condensed(target), *self._sources]
        design = describe_design(
            starts[0].domain, target.coef, self._fit_intercept, None, target.prior_log_odds
        )
        streams = np.random.default_rng(seed).spawn(n_chains)
        chains = [_Chain(starts, [design, *self._designs], self._stack, rng) for rng in streams]
        while True:
            variance, coefs = self._draws(chains, n_sweeps)
            # Fitted values, not coefficients: one draw in which a column enters is no disagreement.
            seen = visited(coefs, d)
            watched = target.domain.columns(seen, np.arange(target.data.n)[:_WATCHED_ROWS])
            traces = np.hstack([np.log(variance), coefs[:, seen] @ watched.T])
            r_hat = split_r_hat(traces.reshape(n_chains, -1, traces.shape[1]))
            is_stuck = r_hat > _HOPELESS_R_HAT and nearest_correlation(design) > _COLLINEAR
            if r_hat <= limit or n_sweeps >= max_sweeps or is_stuck:
                break
            n_sweeps = min(2 * n_sweeps, max_sweeps)
        coefs = sparse.csr_array(
            (coefs.data, places[coefs.indices], coefs.indptr), shape=(len(variance), width)
        )
        return Posterior(target, variance.ravel(), coefs, r_hat, n_sweeps, limit, is_stuck)

    def _draws(self, chains: list["_Chain"], n_sweeps: int) -> tuple[Floats, sparse.csr_array]:
        """The noise variance and the coefficients, chain after chain."""
        run = partial(_Chain.draws, n_sweeps=n_sweeps)
        draws = _stacked(in_threads(run, chains, self._n_jobs))
        return draws.data[draws.indptr[:-1], None], draws[:, 1:]

    def _condensed(self, start: Start) -> Start:
        return start._replace(domain=condensed(start.data, start.domain, self._fit_intercept))


class _Chain:
    def __init__(
        self, starts: list[Start], designs: list[Design], stack: Designs, rng: np.random.Generator
    ) -> None:
        self._width = 1 + sum(start.domain.d for start in starts)
        process = model.empty_process([start.reach for start in starts], self._width)
        priors = [model.default_prior(s.domain, s.noise, s.is_noise_known, s.reach) for s in starts]
        states = [
            model.starting_state(start.domain, design, prior, start.coef, process, rng)
            for start, design, prior in zip(starts, designs, priors, strict=True)
        ]
        unknowns = stack_priors(priors), stack_states(states), process
        self._arguments = designs[0], stack, *unknowns, workspace_for(*unknowns)
        self._rng = rng
        self._blocks: list[sparse.csr_array] = []
        self._n_draws = 0

    def draws(self, n_sweeps: int) -> sparse.csr_array:
        """Run on to `n_sweeps` in all, and return the draws after the first quarter."""
        while (missing := n_sweeps // THINNING - self._n_draws) > 0:
            record = Record.empty(missing, self._width)
            count = run_sweeps(*self._arguments, THINNING * self._n_draws, record, self._rng)
            self._blocks.append(record.first(count, self._width))
            self._n_draws += count
        return _stacked(self._blocks)[self._n_draws // 4 :]


def _stacked(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")


def split_r_hat(traces: Floats) -> float:
    """The largest split-R̂ over the quantities in an array of (chains, draws, quantities)."""
    half = traces.shape[1] // 2
    halves = [*traces[:, :half], *traces[:, -half:]]
    within = np.mean([part.var(axis=0, ddof=1) for part in halves], axis=0)
    between = np.var([part.mean(axis=0) for part in halves], axis=0, ddof=1)
    stuck = np.where(between > 0, np.inf, 0.0)
    excess = np.divide(between, within, out=stuck, where=within > 0)
    return float(np.sqrt((half - 1) / half + excess.max()))
