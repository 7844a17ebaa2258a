"""The sampler against the model as docs/bayesian.md states it."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from scipy.special import beta as beta_function
from scipy.special import poch, softmax

from cstl._core.data.domain import Domain
from cstl._solvers.sampler import model
from cstl._solvers.sampler.design import describe_design
from cstl._solvers.sampler.stacks import stack_designs, stack_priors, stack_states
from cstl._solvers.sampler.sweep import THINNING, run_sweeps
from cstl._solvers.sampler.workspace import Record, workspace_for
from tests.marks import slow

ROWS = 6
RATES, RATE_WEIGHTS = np.array([0.3, 0.8]), np.array([0.6, 0.4])
CONTAGIONS, CONTAGION_WEIGHTS = np.array([0.0, 0.8]), np.array([0.3, 0.7])
OWN_SCALES = np.array([0.3, 1.2])
PARTITIONS = {
    0: [[]],
    1: [[[0]]],
    2: [[[0, 1]], [[0], [1]]],
    3: [[[0, 1, 2]], [[0, 1], [2]], [[0, 2], [1]], [[0], [1, 2]], [[0], [1], [2]]],
}


class Tiny:
    """Two correlated target columns, so that swaps take part, and sources of one column."""

    def __init__(self, noise_shape, sources=1):
        self.rng = rng = np.random.default_rng(0)
        X = rng.standard_normal((ROWS, 2)) @ [[1, 1.4], [0, 0.5]]
        X_s = rng.standard_normal((sources, ROWS, 1))
        self.domains = [
            Domain.as_given(design, 0.8 * design[:, 0] + rng.standard_normal(ROWS))
            for design in (X, *X_s)
        ]
        starts = [np.zeros(domain.d) for domain in self.domains]
        self.designs = tuple(map(describe_design, self.domains, starts, [False] * len(starts)))
        assert len(self.designs[0].swaps) == 1
        assert self.designs[0].forest.parent.tolist() == [-1, 0]
        self.designs[0].periods[1] = 4
        logs = np.log([RATES, 1 - RATES])
        grids = RATES, np.log(RATE_WEIGHTS), logs, CONTAGIONS, np.log(CONTAGION_WEIGHTS)
        prior = model.Prior(*grids, OWN_SCALES, noise_shape, noise_shape)
        self.priors = [prior] * len(starts)
        self.process = model.empty_process([1.2] + [1.0] * sources, 2 + sources)
        self.alphas = self.process.concentrations
        self.alpha_weights = softmax(self.process.concentration_log_weights)
        self.states = stack_states(
            [
                model.starting_state(*parts, self.process, rng)
                for parts in zip(self.domains, self.designs, self.priors, starts, strict=True)
            ]
        )
        self.sources = stack_designs(self.domains[1:], starts[1:], False)[0]
        self.priors = stack_priors(self.priors)
        self.room = workspace_for(self.priors, self.states, self.process)

    def run(self, record, first_sweep=0):
        unknowns, done = (self.priors, self.states, self.process, self.room), 0
        arguments = self.designs[0], self.sources, *unknowns
        while done < len(record):
            part = Record.empty(len(record) - done, record.shape[1])
            count = run_sweeps(*arguments, first_sweep + THINNING * done, part, self.rng)
            rows, size = np.arange(count).repeat(np.diff(part.ends[: count + 1])), part.ends[count]
            record[done : done + count] = 0
            record[done + rows, part.columns[:size]] = part.values[:size]
            done += count


def features(coefs):
    """Of each draw: the values, their squares, which are not zero, and which are equal."""
    pairs = [(coefs[:, j] == coefs[:, k]) & (coefs[:, j] != 0) for j, k in ((0, 1), (0, 2), (1, 2))]
    return np.column_stack([coefs, coefs**2, coefs != 0, *pairs])


def assert_agrees(draws, expected):
    batches = draws.reshape(50, -1, draws.shape[1]).mean(axis=1)
    errors = batches.std(axis=0, ddof=1) / np.sqrt(50)
    assert errors.max() < 0.06
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - expected), 4 * errors)


def support_probability(chain):
    """Each column is the parent of the next."""
    probability = np.outer(RATE_WEIGHTS, CONTAGION_WEIGHTS)
    for parent, child in zip([False, *chain], chain, strict=False):
        chance = RATES[:, None] + (1 - RATES[:, None]) * CONTAGIONS * parent
        probability *= chance if child else 1 - chance
    return probability.sum()


def configurations(tiny):
    """Each discrete state, with its prior probability and the covariance of the coefficients."""
    spreads = np.concatenate([design.spreads for design in tiny.designs[:2]])
    for kinds in product(["zero", "own", "shared"], repeat=3):
        weight = 1.0
        for side in (kinds[:2], kinds[2:]):
            weight *= support_probability([kind != "zero" for kind in side])
            weight *= beta_function(1 + side.count("shared"), 1 + side.count("own"))
        sharing = np.flatnonzero(np.array(kinds) == "shared")
        for blocks in PARTITIONS[sharing.size]:
            urn = tiny.alpha_weights @ (
                tiny.alphas ** len(blocks) / poch(tiny.alphas, sharing.size)
            )
            urn *= prod(factorial(len(block) - 1) for block in blocks)
            bases = [tiny.process.base_scales] * len(blocks)
            for own_t, own_s, *scales in product(OWN_SCALES, OWN_SCALES, *bases):
                own = np.array([own_t, own_t, own_s]) / spreads * (np.array(kinds) == "own")
                covariance = np.diag(own**2)
                for block, scale in zip(blocks, scales, strict=True):
                    covariance[np.ix_(sharing[block], sharing[block])] = scale**2
                yield weight * urn / 4 / 3 ** len(blocks), covariance


def expected_features(tiny, X, y):
    """The exact posterior means under unit noise. With no rows, the prior means."""
    weights, values = [], []
    for weight, prior in configurations(tiny):
        marginal = X @ prior @ X.T + np.eye(len(y))
        gain = np.linalg.solve(marginal, X @ prior).T
        mean, variance = gain @ y, np.diag(prior - gain @ X @ prior)
        exponent = y @ np.linalg.solve(marginal, y)
        weights.append(weight * np.exp(-exponent / 2) / np.sqrt(np.linalg.det(marginal)))
        values.append(
            np.r_[mean, mean**2 + variance, np.diag(prior) > 0, prior[[0, 0, 1], [1, 2, 2]] > 0]
        )
    return np.average(values, axis=0, weights=weights)


def test_the_posterior_matches_an_exact_enumeration():
    tiny = Tiny(noise_shape=1e9)  # which pins the noise variance at 1
    record = np.empty((200_000, 4))
    tiny.run(record)
    target, source = tiny.domains
    X = np.block([[target.X, np.zeros((ROWS, 1))], [np.zeros((ROWS, 2)), source.X]])
    assert_agrees(features(record[:, 1:]), expected_features(tiny, X, np.r_[target.y, source.y]))


@pytest.mark.parametrize("sources", [6, *slow(1)])  # six take turns
def test_alternating_with_fresh_data_keeps_the_prior(sources):
    """Geweke's joint-distribution test, which covers the noise variance too."""
    tiny = Tiny(noise_shape=5.0, sources=sources)
    record = np.empty((60_000, 3 + sources))
    for step in range(len(record)):
        noises = tiny.states.parameters[:, model.VARIANCE] ** 0.5
        tiny.states.residual[:] = tiny.rng.normal(0, noises.repeat(ROWS))
        tiny.run(record[step : step + 1], THINNING * step)
    prior = expected_features(tiny, np.empty((0, 3)), np.empty(0))
    assert_agrees(np.column_stack([record[:, 0], features(record[:, 1:4])]), np.r_[5 / 4, prior])
