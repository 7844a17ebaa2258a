"""What each widening of the default model's posterior intervals adds to their coverage.

Each is switched off in turn, in a simulation of the case that it is for. In all of them the target
has too few rows to estimate a coefficient alone, so that the intervals are the posterior's.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed

import cstl
from benchmarks.intervals import sample
from cstl._methods.hierarchical import model as hierarchical
from cstl._methods.hierarchical.target_prior import sampled_prior
from cstl._methods.inference import posterior
from cstl._methods.inference.posterior import DrawMixture, SampledModel
from cstl._types import Floats

DRAWS, SOURCE_ROWS = 50, 300
Switch = Callable[[], AbstractContextManager[Any]]


class Widening(NamedTuple):
    switched_off: Switch
    family: str
    rows: int
    effects: Floats
    source_effects: Floats
    counted: slice  # the effects whose coverage is reported


def _without_flat_prior() -> AbstractContextManager[Any]:
    def unweighted(*arguments: Any) -> Any:
        prior, log_factors = sampled_prior(*arguments)
        return prior, np.zeros_like(log_factors)

    return patch.object(hierarchical, "sampled_prior", unweighted)


def _without_faint_signals() -> AbstractContextManager[Any]:
    interval = SampledModel.interval
    return patch.object(
        SampledModel,
        "interval",
        lambda model, level: interval(replace(model, allows_faint_signals=False), level),
    )


def _without_unlocated() -> AbstractContextManager[Any]:
    return patch.object(posterior, "_UNRESOLVED", np.inf)


def _without_untying() -> AbstractContextManager[Any]:
    return patch.object(
        SampledModel,
        "_untied_interval",
        lambda model, _: model.draws.quantiles(np.full(2, 0.5), model.slopes.size),
    )


def _without_common_size() -> AbstractContextManager[Any]:
    return patch.object(DrawMixture, "with_uncertain_scale", lambda draws, *_: draws)


def _among_zeros(effects: Floats, columns: int) -> Floats:
    return np.pad(effects, (0, columns - effects.size))


def _widenings() -> dict[str, Widening]:
    """With noise of variance 1, a standard error is about 1 / √rows."""
    dense = np.linspace(-0.5, 0.5, 40)
    dense_elsewhere = dense + np.resize([0.1, -0.1], 40)
    faint = _among_zeros(np.r_[np.ones(8), np.full(4, 0.7 / 150**0.5)], 300)
    fading = _among_zeros(np.geomspace(1, 0.1, 10), 200)
    close = _among_zeros(1 + np.resize([-0.1, 0, 0.1], 12), 200)
    equal = _among_zeros(np.ones(12), 200)
    hazards = _among_zeros(np.resize([1.5, -1.5], 4), 60)
    return {
        "The flat prior": Widening(
            _without_flat_prior, "gaussian", 40, dense, dense_elsewhere, slice(40)
        ),
        "Undetected signals": Widening(
            _without_faint_signals, "gaussian", 150, faint, faint, slice(8, 12)
        ),
        "Signals not located": Widening(
            _without_unlocated, "gaussian", 80, fading, fading[::-1], slice(10)
        ),
        "Ties": Widening(_without_untying, "gaussian", 100, close, equal, slice(12)),
        "The common size": Widening(_without_common_size, "cox", 80, hazards, hazards, slice(4)),
    }


def measure() -> Iterator[list[str]]:
    yield ["Widening", "With it", "Without it"]
    for name in _widenings():
        by_draw = Parallel(-1)(delayed(_coverages)(name, seed) for seed in range(DRAWS))
        yield [name, *(f"{share:.0%}" for share in np.mean(by_draw, axis=0))]


def _coverages(name: str, seed: int) -> list[float]:
    """In one draw, with the widening and without it."""
    case, rng = _widenings()[name], np.random.default_rng(seed)
    X, y = sample(rng, case.family, case.rows, case.effects)
    source = sample(rng, case.family, SOURCE_ROWS, case.source_effects)
    truth, shares = case.effects[case.counted], []
    for switch in (nullcontext(), case.switched_off()):
        with switch, warnings.catch_warnings(action="ignore"):
            model = cstl.AutoTransfer(family=case.family).fit(X, y, source=source)
            lower, upper = model.credible_interval()[case.counted].T
        shares.append(float(np.mean((lower <= truth) & (truth <= upper))))
    return shares
