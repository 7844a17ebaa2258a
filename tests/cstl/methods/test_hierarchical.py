"""The hierarchical Gaussian process, beside its definition and beside other implementations."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats
from scipy.special import expit, softmax
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import RidgeCV

from cstl._core.data.dataset import Dataset
from cstl._core.families.registry import FAMILIES
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._methods.hierarchical.design import Source
from cstl._methods.hierarchical.shared import SharedPosterior
from cstl._methods.hierarchical.smooth import SmoothFeatures, Warp
from cstl._methods.hierarchical.variances import Shape, VariancePrior
from cstl._solvers.normal import propagation
from cstl._solvers.normal.covariances import Diagonal, Embedded, LowRank, standard_posterior
from cstl._solvers.normal.evidence import EvidenceInColumns, EvidenceInRows, Rows, Variances
from cstl._solvers.normal.mixture import MixturePosterior, MixturePrior, Regression
from cstl._solvers.normal.ridge import tuned_ridge
from tests.cstl.problems import sample

NONE = np.empty(0)


def domains(sizes, p, q=0):
    rng = np.random.default_rng(0)
    coef = rng.normal(size=p) / np.sqrt(p)
    return [
        Rows(Z, Z[:, :q], Z @ coef + rng.normal(size=len(Z)), rng.uniform(0.5, 2, len(Z)))
        for Z in (rng.normal(size=(n, p)) for n in sizes)
    ]


def grams(parts):
    values = [np.column_stack([own.Z, own.y]) for own in parts]
    return [v.T * own.weight @ v for v, own in zip(values, parts, strict=True)]


def as_sources(parts):
    return [Source(Dataset(own.Z, own.y), own.Z, own.U, NONE, NONE, 1.0) for own in parts]


@pytest.mark.parametrize("has_relevances", [True, False])
@pytest.mark.parametrize("kind", ["columns", "rows", "smooth"])
def test_the_gradient_is_that_of_finite_differences(kind, has_relevances):
    q = 3 * (kind == "smooth")
    parts = domains((15, 20, 9), 5, q)
    evidence = EvidenceInRows(parts, True)
    if kind == "columns":
        evidence = EvidenceInColumns(grams(parts), (15, 20, 9))
    prior = VariancePrior(
        Shape(44, 5 - 2 * has_relevances, 2 * has_relevances, q, has_relevances, True),
        np.array([1, -1, 1.0]),
    )
    point = np.random.default_rng(1).normal(0, 0.3, prior.start(1).size)
    by_differences = optimize.approx_fprime(
        point, lambda x: prior.objective(x, [evidence])[0], 1e-6
    )
    np.testing.assert_allclose(prior.objective(point, [evidence])[1], by_differences, atol=5e-4)


def test_one_domain_is_scikit_learns_gaussian_process():
    ((Z, U, y, _),) = domains([40], 3, 3)
    lengths, weight = np.array([0.7, 2.0, 5.0]), np.ones(40)
    kernel = 0.2 * kernels.DotProduct(1e-9) + 1.5 * kernels.Matern(lengths, nu=1.5)
    theirs = GaussianProcessRegressor(kernel, alpha=0.3, optimizer=None).fit(Z, y)
    at = Variances(*map(np.atleast_1d, (0.2, 1.0, 0.0, 0.3, 1.5, lengths**-2.0)))
    misfit, _ = EvidenceInRows([Rows(Z, U, y, weight)], False)(at)
    assert -misfit - 20 * np.log(2 * np.pi) == pytest.approx(theirs.log_marginal_likelihood())

    smooth = SmoothFeatures.through(Warp.fitted(U), at.smooth_relevance, U)
    working = [propagation.WorkingData(y, weight)]
    ours = SharedPosterior(as_sources([Rows(Z, U, y, weight)]), working, at, smooth, False)
    new = np.random.default_rng(1).normal(size=(10, 3))
    features = np.hstack([new, smooth.of_kernel(new)])
    np.testing.assert_allclose(features @ ours.mean, theirs.predict(new), atol=1e-4)
    features = np.hstack([Z, smooth.of_kernel(Z)]) * ours.prior_sd
    covariance = theirs.predict(Z, return_cov=True)[1]
    np.testing.assert_allclose(ours.covariance.gram(features), covariance, atol=1e-4)


@pytest.mark.parametrize(("sizes", "p"), [((30, 12, 20), 4), ((6, 9, 5), 40), ((30, 5, 6), 10)])
def test_the_linear_form_is_a_mixed_model_with_random_slopes(sizes, p):
    """By Henderson's equations, with each domain's intercept as a fixed effect."""
    parts, rng = domains(sizes, p), np.random.default_rng(1)
    w, rho, tau, noise = rng.uniform(0.1, 1, p), np.r_[1, -0.5, 0.1], *rng.uniform(0.1, 2, (2, 3))
    at = Variances(w, rho, tau, noise, NONE, NONE)
    fixed = linalg.block_diag(*(np.ones((n, 1)) for n in sizes))
    shared = np.vstack([r * own.Z for r, own in zip(rho, parts, strict=True)])
    random = np.hstack([shared, linalg.block_diag(*(own.Z for own in parts))])
    variances, X = np.concatenate([w, *np.outer(tau, w)]), np.hstack([fixed, random])
    y = np.concatenate([own.y for own in parts])
    precision = np.concatenate([own.weight for own in parts]) / np.repeat(noise, sizes)
    inverse = linalg.inv(X.T * precision @ X + np.diag(np.r_[0, 0, 0, 1 / variances]))
    intercepts, mean, deviations = np.split(inverse @ X.T @ (precision * y), [3, 3 + p])

    working = [propagation.WorkingData(own.y, own.weight) for own in parts]
    ours = SharedPosterior(as_sources(parts), working, at, None, True)
    np.testing.assert_allclose(ours.mean, mean, atol=1e-9)
    np.testing.assert_allclose(
        ours.coefs, np.outer(rho, mean) + deviations.reshape(3, p), atol=1e-9
    )
    np.testing.assert_allclose(ours.intercepts, intercepts, atol=1e-9)
    covariance = ours.covariance.gram(np.diag(ours.prior_sd))
    np.testing.assert_allclose(covariance, inverse[3 : 3 + p, 3 : 3 + p], atol=1e-9)
    leverages = np.vecdot(X @ inverse, X) * precision
    assert ours.fitted(0)[1] == pytest.approx(leverages[: sizes[0]].sum())

    marginal = stats.multivariate_normal(cov=random * variances @ random.T + np.diag(1 / precision))
    expected = -marginal.logpdf(y) - y.size / 2 * np.log(2 * np.pi)
    assert EvidenceInRows(parts, False)(at)[0] == pytest.approx(expected)
    constant = -sum(np.log(own.weight).sum() for own in parts) / 2
    assert EvidenceInColumns(grams(parts), sizes)(at)[0] + constant == pytest.approx(expected)


@pytest.mark.parametrize(("n", "d"), [(12, 30), (25, 6)])
def test_the_mixture_posterior_matches_its_definition(n, d):
    rng = np.random.default_rng(0)
    means = np.array([np.zeros(d), rng.normal(0, 0.3, d)])
    X, y = sample(rng, n, means[1])
    left_open = standard_posterior(rng.normal(size=(2, 4)), np.zeros(2))[1]
    parts = [
        Diagonal(rng.random(d)),
        Embedded(left_open, np.arange(1, 5), rng.random(4), d),
        LowRank(means[1:]),
    ]
    scales = np.array([[0.1, 0, 0.1], [0.02, 2, 0.5], [0, 0.1, 0.02]])
    prior = MixturePrior(means, parts, np.array([1, 0, 1]), scales, np.log([1, 2, 3]))
    covariances = np.tensordot(scales, [own.times(np.eye(d)) for own in parts], 1)

    def by_definition(rows):
        Z, z, found = X[rows], y[rows], []
        for covariance, mean, log_prior in zip(
            covariances, means[prior.centres], prior.log_weights, strict=True
        ):
            marginal, rest = Z @ covariance @ Z.T + np.eye(len(z)), z - Z @ mean
            evidence = stats.multivariate_t(shape=marginal, df=1e-9).logpdf(rest)
            gain = covariance @ Z.T @ np.linalg.inv(marginal)
            variance = rest @ np.linalg.solve(marginal, rest) / (len(z) - 2)
            spread = variance * np.diag(covariance - gain @ Z @ covariance)
            found.append((log_prior + evidence, mean + gain @ rest, spread))
        logs, coefs, variances = map(np.array, zip(*found, strict=True))
        coef = softmax(logs) @ coefs
        return coef, softmax(logs) @ (variances + (coefs - coef) ** 2)

    regression = Regression.of(X.copy(), y)
    kernels = regression.kernels(prior.covariances)
    posterior = MixturePosterior(regression, prior, kernels, is_noise_known=False)
    coef, variance = by_definition(np.arange(n))
    np.testing.assert_allclose(posterior.coef, coef, atol=1e-7)
    draws = posterior.sample(40_000, rng, np.zeros(3))
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=0.06)
    left_out = [y[i] - X[i] @ by_definition(np.delete(np.arange(n), i))[0] for i in range(n)]
    np.testing.assert_allclose(posterior.leave_one_out(), left_out, atol=1e-6)


def test_a_working_response_gives_the_moments_of_the_true_likelihood():
    y, cavity, variance = np.array([1.0, 0, 1]), np.array([-2.0, 0.5, 3]), 2.0
    data = Dataset(np.ones((3, 1)), y, likelihood=Likelihood(FAMILIES["binomial"]))
    working = propagation._matched(data, cavity, variance)
    precision = working.weight + 1 / variance
    grid = np.linspace(-15, 15, 3001)
    density = stats.norm.pdf(grid, cavity[:, None], variance**0.5) * expit(
        np.outer(2 * y - 1, grid)
    )
    mass, first, second = (integrate.trapezoid(density * grid**power) for power in range(3))
    mean = (working.weight * working.y + cavity / variance) / precision
    np.testing.assert_allclose(mean, first / mass, atol=2e-3)
    np.testing.assert_allclose(1 / precision, second / mass - (first / mass) ** 2, rtol=5e-3)


@pytest.mark.parametrize(("n", "d"), [(30, 50), (50, 10)])
def test_the_ridge_is_scikit_learns(n, d):
    rng = np.random.default_rng(0)
    X, y = (part - part.mean(axis=0) for part in sample(rng, n, rng.normal(0, 0.1, d)))
    theirs = RidgeCV(np.sum(X**2) / min(n - 1, d) * np.geomspace(1e-4, 1e2, 25)).fit(X, y)
    np.testing.assert_allclose(tuned_ridge(X, y, 1).coef, theirs.coef_, atol=1e-9)
