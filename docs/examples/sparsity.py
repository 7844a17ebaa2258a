"""The low setting of Hastie, Tibshirani and Tibshirani (2020), Statistical Science 35, 579-592."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from sklearn.linear_model import lasso_path

from sims import Draw, Estimate, Method, Setting

BETA, SIGMA = np.repeat([1.0, 0.0], 5), toeplitz(0.35 ** np.arange(10))


@dataclass
class Sparse(Setting):
    snr: float

    def draw(self, n_t, streams):
        rng, variance = streams("data"), BETA @ SIGMA @ BETA / self.snr
        X = rng.multivariate_normal(0 * BETA, SIGMA, (2, n_t), method="cholesky")
        y = X @ BETA + rng.normal(0, variance**0.5, (2, n_t))
        return Draw((X[0], y[0]), beta=BETA, extra={"tuning": (X[1], y[1]), "variance": variance})


def least_squares(X, y, active):
    return np.linalg.lstsq(X * active, y)[0] * active


@dataclass
class Tuned(Method):
    path: str

    def fit(self, draw, seed):
        X, y = draw.target
        if self.path == "stepwise":
            fits = [0 * BETA]
            for _ in BETA:
                active = fits[-1] != 0
                steps = [least_squares(X, y, active | new) for new in np.eye(10, dtype=bool)]
                fits.append(min(steps, key=lambda b: np.sum((y - X @ b) ** 2)))
        else:
            fits = lasso_path(X, y, alphas=abs(y @ X).max() / len(y) * np.logspace(0, -4, 50))[1].T
        if self.path == "relaxed":
            refits = np.array([least_squares(X, y, b != 0) for b in fits])
            fits = np.vstack([g * fits + (1 - g) * refits for g in np.linspace(0, 1, 10)])
        X, y = draw.extra["tuning"]
        return Estimate(fits[np.square(y - fits @ X.T).sum(axis=1).argmin()])


def relative_test_error(estimate, draw):
    error = estimate.coef - draw.beta
    return 1 + error @ SIGMA @ error / draw.extra["variance"]


def nonzeros(estimate, draw):
    return np.count_nonzero(estimate.coef)
