"""Expectation propagation: each row's likelihood replaced by a normal one that acts like it.

A row's *cavity* is the posterior of its linear predictor η given all other rows. Its working
response and weight are those for which cavity × normal has the mean and variance of
cavity × likelihood. Unlike Laplace's method, this stays accurate where classes are separable.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cstl._core.data.dataset import Dataset
from cstl._core.numerics.newton import damped, newton
from cstl._types import Floats

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LONGEST_STEP = 1.5  # of Newton's method in η, which would overshoot under a log link
_LEAST_WEIGHT = 1e-3  # of a row, beside the mean: it keeps each working response finite


class WorkingData(NamedTuple):
    """y ≈ N(η, 1 / weight), where η is without the offset. Least squares have their own scale."""

    y: Floats
    weight: Floats

    def level(self) -> float:
        return float(self.weight @ self.y / self.weight.sum())


def first_working_data(data: Dataset, y_unit: float) -> WorkingData:
    """Before any fit: each cavity is that of the empty model, with a variance of 1."""
    likelihood = data.likelihood
    if likelihood.is_quadratic:
        return WorkingData(data.y / y_unit, likelihood.weights(data.n))
    level = likelihood.intercept(data.y, np.zeros(data.n))
    return _matched(data, np.full(data.n, level), 1.0)


def refined(
    data: Dataset, working: WorkingData, eta: Floats, degrees: float, hastens: bool = False
) -> WorkingData:
    """One round, after a fit to `working` that has the posterior mean `eta` and these degrees.

    All cavities get one variance V, as in approximate message passing. A row of weight w then has
    the leverage wV / (1 + wV), and V is such that the leverages sum to the degrees of freedom.

    If it `hastens`, a baseline is estimated ahead of the fit. That is for a few rounds only, since
    over many it would drive a fit to perfectly ordered rows to infinity.
    """
    weight = working.weight
    degrees = float(np.clip(degrees, 1e-3, 0.98 * data.n))

    def step(variance: float) -> tuple[float, bool]:
        rest = 1 / (1 + weight * variance)
        change = float((degrees - np.sum(1 - rest)) / (weight @ rest**2))
        return variance + change, abs(change) < 1e-9 * variance

    variance = newton(step, degrees / weight.sum(), 60)[0]
    cavity = eta - variance * weight * (working.y - eta)
    return _matched(data, cavity, variance, 1 - degrees / data.n, hastens)


def _matched(
    data: Dataset, cavity: Floats, variance: float, noise_share: float = 1.0, hastens: bool = False
) -> WorkingData:
    """The moments come from Gauss–Hermite quadrature about each row's mode.

    `noise_share` is the part of the cavities' deviance that is noise, and not their own error.
    """
    family = data.likelihood.family
    y = data.y
    dispersion = 1.0
    if family.has_baseline:  # which takes up any constant, so the level would drift
        cavity = cavity - cavity.mean()
    ahead = data.likelihood.stretched(y, cavity) if hastens else cavity
    likelihood = data.likelihood.by_rows(y, ahead)
    if family.has_dispersion:  # a quasi-likelihood, whose dispersion the held-out rows show
        held_out = np.minimum(cavity, family.largest_eta(data.linear_response()))
        dispersion = noise_share * likelihood.deviances(y, held_out).mean()
        dispersion = max(dispersion, family.least_dispersion, 1e-12)

    def precision(eta: Floats) -> Floats:
        return likelihood.observed_curvatures(y, eta) / dispersion + 1 / variance

    def step(eta: Floats) -> tuple[Floats, bool]:
        gradient = likelihood.scores(y, eta) / dispersion - (eta - cavity) / variance
        change = np.clip(gradient / precision(eta), -_LONGEST_STEP, _LONGEST_STEP)
        return eta + change, bool(np.abs(change).max() < 1e-5)

    mode = newton(step, cavity, 40)[0]
    nodes = mode + _NODES[:, None] / np.sqrt(precision(mode))
    misfit = likelihood.deviances(y, nodes) / dispersion + (nodes - cavity) ** 2 / variance
    shares = softmax((np.log(_NODE_WEIGHTS) + _NODES**2 / 2)[:, None] - misfit / 2, axis=0)
    mean = np.sum(shares * nodes, axis=0)
    weight = 1 / np.sum(shares * (nodes - mean) ** 2, axis=0) - 1 / variance
    weight = np.maximum(weight, _LEAST_WEIGHT * np.abs(weight).mean())
    residual, weight = damped((mean - cavity) / variance, weight)
    return WorkingData(mean + residual, weight)
