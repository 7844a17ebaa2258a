"""A user's setting, whose coefficients come from a data file. It is slow enough to disturb."""

import time

import numpy as np

from sims.settings import FixedCoefficients


class FromFile(FixedCoefficients):
    def __init__(self, path, pause):
        self.pause = pause
        beta, theta = np.loadtxt(path, delimiter=",")
        super().__init__(beta=beta, theta=theta)

    def draw(self, n_t, streams):
        time.sleep(self.pause)
        return super().draw(n_t, streams)
