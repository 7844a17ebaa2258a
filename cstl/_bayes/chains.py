"""Running several chains until they agree."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cstl._bayes import model
from cstl._bayes.design import Design, describe_design
from cstl._bayes.sweep import THINNING, run_sweeps
from cstl._data.domain import Domain
from cstl._types import Floats

R_HAT_LIMIT = 1.1
_RECORD_CELLS = 2**19  # draws are dense only in blocks of this many numbers
_WATCHED_ROWS = 200


@dataclass(frozen=True)
class Posterior:
    variance: Floats  # of the target's noise, in each draw
    coefs: sparse.csr_array  # one row for each draw: β, then θ
    r_hat: float
    n_sweeps: int


class _Chain:
    def __init__(
        self,
        domains: list[Domain],
        designs: tuple[Design, ...],
        priors: tuple[model.Prior, ...],
        lassos: list[Floats],
        rng: np.random.Generator,
    ) -> None:
        self._width = 1 + sum(domain.d for domain in domains)
        process = model.empty_process(list(map(model.response_spread, domains)), self._width)
        states = tuple(
            model.starting_state(*parts, process, rng)
            for parts in zip(domains, designs, priors, lassos, strict=True)
        )
        self._arguments, self._rng = (designs, priors, states, process), rng
        self._blocks: list[sparse.csr_array] = []
        self._n_draws = 0

    def draws(self, n_sweeps: int) -> sparse.csr_array:
        """Run on to `n_sweeps` in all, and return the draws after the first quarter."""
        while (missing := n_sweeps // THINNING - self._n_draws) > 0:
            record = np.empty((min(missing, 1 + _RECORD_CELLS // self._width), self._width))
            run_sweeps(*self._arguments, THINNING * self._n_draws, record, self._rng)
            filled = np.flatnonzero(record != 0)
            entries = record.ravel()[filled], np.divmod(filled, self._width)
            self._blocks.append(sparse.csr_array(entries, shape=record.shape))
            self._n_draws += len(record)
        return sparse.vstack(self._blocks, format="csr")[self._n_draws // 4 :]


def sample_posterior(
    domains: list[Domain],
    lassos: list[Floats],
    noises: list[float],
    *,
    fit_intercept: bool,
    n_chains: int,
    n_sweeps: int,
    max_sweeps: int,
    seed: int,
) -> Posterior:
    """Sample, doubling the length of the chains for as long as they disagree."""
    priors = tuple(map(model.default_prior, domains, noises))
    designs = tuple(
        describe_design(domain, lasso, fit_intercept)
        for domain, lasso in zip(domains, lassos, strict=True)
    )
    streams = np.random.default_rng(seed).spawn(n_chains)
    chains = [_Chain(domains, designs, priors, lassos, rng) for rng in streams]
    watched = designs[0].columns[:, :_WATCHED_ROWS]
    while True:
        draws = sparse.vstack([chain.draws(n_sweeps) for chain in chains], format="csr")
        variance, coefs = draws[:, [0]].toarray(), draws[:, 1:]
        # Fitted values, not coefficients: one draw in which a column enters is no disagreement.
        traces = np.hstack([np.log(variance), coefs[:, : domains[0].d] @ watched])
        r_hat = split_r_hat(traces.reshape(n_chains, -1, traces.shape[1]))
        if r_hat <= R_HAT_LIMIT or n_sweeps >= max_sweeps:
            return Posterior(variance.ravel(), coefs, r_hat, n_sweeps)
        n_sweeps = min(2 * n_sweeps, max_sweeps)


def split_r_hat(traces: Floats) -> float:
    """The largest split-R̂ over the quantities in an array of (chains, draws, quantities)."""
    half = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :half], traces[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    stuck = np.where(between > 0, np.inf, 0.0)
    excess = np.divide(between, within, out=stuck, where=within > 0)
    return float(np.sqrt((half - 1) / half + excess.max()))
