"""The baseline: the cross-validated Lasso of the target, which ignores the sources."""

from dataclasses import replace

from cstl._core.data.sources import Sources
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._methods import separate_lassos
from cstl._methods.inference.unpenalised import warn_if_separated
from cstl._prepare.repeated import decorrelated


def fit(problem: Problem) -> Model:
    warn_if_separated(problem)
    return separate_lassos.fit(decorrelated(replace(problem, sources=Sources())))
