"""The survival study of Morris, White and Crowther (2019), Statistics in Medicine 38, 2074-2102."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sims import Draw, Estimate, Method, Setting


@dataclass
class Trial(Setting):
    gamma: float  # the hazard is 0.1·γ·t^(γ−1)·exp(−0.5·treated), and follow-up ends at t = 5

    def draw(self, n_t, streams):
        rng = streams("trial")
        treated = rng.binomial(1, 0.5, n_t)
        time = (rng.exponential(size=n_t) / (0.1 * np.exp(-0.5 * treated))) ** (1 / self.gamma)
        return Draw((treated[:, None], time.clip(max=5)), beta=[-0.5], extra={"died": time < 5})


@dataclass
class Weibull(Method):
    shape: float | None = None  # 1 is the exponential model, and None estimates it

    def fit(self, draw, seed):
        (X, time), died = draw.target, draw.extra["died"]
        arms, log = np.column_stack([1 - X, X]), np.log(time)

        def hazards(shape):  # cumulative, with each arm's rate at its maximum likelihood
            return time**shape * (arms @ (died @ arms / (time**shape @ arms)))

        shape = self.shape or brentq(lambda g: died.sum() / g + (died - hazards(g)) @ log, 0.1, 10)
        rates = died @ arms / (time**shape @ arms)
        Z = np.column_stack([X, np.ones_like(X)])
        if self.shape is None:
            Z = np.column_stack([Z, log])
        information = Z.T * hazards(shape) @ Z
        information[2:, 2:] += died.sum() / shape**2
        error = np.linalg.inv(information)[0, 0] ** 0.5
        return Estimate([np.log(rates[1] / rates[0])], standard_error=[error])


class Cox(Method):
    def fit(self, draw, seed):
        order = np.argsort(-draw.target[1])
        x, died = draw.target[0][order, 0], draw.extra["died"][order]

        def share(b):  # of the treated in the hazard of those at risk, at each death
            return (np.cumsum(x * np.exp(b * x)) / np.cumsum(np.exp(b * x)))[died]

        b = brentq(lambda b: np.sum(x[died] - share(b)), -10, 10)
        return Estimate([b], standard_error=[np.sum(share(b) * (1 - share(b))) ** -0.5])
