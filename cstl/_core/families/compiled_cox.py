"""Cox's partial likelihood with Efron's ties, for the Lasso's kernel. `PartialLikelihood` has the
formulas. Here `risk` is a row's weight times exp(η), and `deaths` its weight if it had the event.
"""

from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import inner_loop
from cstl._types import Floats, Ints


class RiskSets(NamedTuple):
    order: Ints  # of the rows, from the latest time to the earliest
    ends: Ints  # in that order, of each run of equal times


@inner_loop
def fill_risk_products(
    sets: RiskSets, deaths: Floats, risk: Floats, values: Floats, steps: Floats, out: Floats
) -> None:
    """For each row: Σ over the events of (its share of that risk set) · (that set's mean value).

    If all `values` are 1, that is the row's expected number of events. `steps` has two spare rows.
    """
    at_risk, total, start = 1e-300, 0.0, 0
    for run in range(sets.ends.size):
        dying, dying_total, weight, count = 0.0, 0.0, 0.0, 0
        for position in range(start, sets.ends[run]):
            i = sets.order[position]
            at_risk, total = at_risk + risk[i], total + risk[i] * values[i]
            if deaths[i] > 0:
                dying = dying + risk[i]
                dying_total = dying_total + risk[i] * values[i]
                weight, count = weight + deaths[i], count + 1
        step = 0.0
        relief = 0.0
        start = sets.ends[run]
        for k in range(count):
            inverse = 1 / (at_risk * count - k * dying)
            term = weight * (total * count - k * dying_total) * inverse * inverse
            step, relief = step + term, relief + k * term / count
        steps[0, run], steps[1, run] = step, relief
    hazard = 0.0
    for run in range(sets.ends.size - 1, -1, -1):
        hazard += steps[0, run]
        for position in range(sets.ends[run - 1] if run else 0, sets.ends[run]):
            i = sets.order[position]
            out[i] = risk[i] * (hazard - steps[1, run] * (deaths[i] > 0))


@inner_loop
def partial_loss(
    sets: RiskSets, deaths: Floats, weight: Floats, eta: Floats, offset: Floats
) -> float:
    """Minus the log partial likelihood."""
    at_risk, loss, start = 1e-300, 0.0, 0
    for end in sets.ends:
        dying, dead_weight, count = 0.0, 0.0, 0
        for position in range(start, end):
            i = sets.order[position]
            risk = weight[i] * np.exp(max(min(eta[i] + offset[i], 300.0), -300.0))
            at_risk += risk
            if deaths[i] > 0:
                dying = dying + risk
                dead_weight = dead_weight + deaths[i]
                count = count + 1
                loss -= deaths[i] * (eta[i] + offset[i])
        for k in range(count):
            loss += dead_weight / count * np.log(at_risk - k / count * dying)
        start = end
    return loss
