import numpy as np

from sims import Estimate, Method


class Shrunk(Method):
    def fit(self, draw, seed):
        return Estimate(0.5 * np.linalg.lstsq(*draw.target)[0], intercept=1.0)
