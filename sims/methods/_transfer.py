"""The cross-semantic estimators as methods, with what they report beyond coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import cstl
from sims._contracts import Draw, Estimate, Floats
from sims.methods._regressor import Regressor


class CSTL(Regressor):
    """`cstl.CSTL` with the given parameters. As a `SplitGrid` it shares out its values of λ1."""

    _is_share = False

    def __init__(self, **parameters: Any) -> None:
        super().__init__(cstl.CSTL(**_given(parameters)))
        self._key = "lambda1_factors" if self.estimator.lambda1 is None else "lambda1"
        self._whole_grid = np.unique(getattr(self.estimator, self._key)).tolist()

    @property
    def max_shares(self) -> int:
        return len(self._whole_grid)

    def share(self, index: int, count: int) -> "CSTL":
        """The same method on every `count`-th λ1, from the `index`-th on."""
        part = CSTL(**self.estimator.get_params() | {self._key: self._whole_grid[index::count]})
        part._whole_grid, part._is_share = self._whole_grid, True
        return part

    def preference(self, details: Mapping[str, float]) -> tuple[float, ...]:
        """The share for which this is least holds the fit that the whole grid would choose."""
        return tuple(value for name, value in details.items() if name.startswith("_rank"))

    def merged_details(self, shares: Sequence[Mapping[str, float]]) -> dict[str, float]:
        """Those of the whole grid, from the shares' in the order of `preference`."""
        best_rank = self.preference(shares[0])[0]
        alike = [share for share in shares if self.preference(share)[0] == best_rank]
        details = {**shares[0], "bic": min(share["bic"] for share in alike)}
        return {name: value for name, value in details.items() if not name.startswith("_rank")}

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        rows = model.lambda0_grid_[::-1]
        columns = model.lambda1_grid_[::-1]
        in_share = np.unique(getattr(model, self._key))[np.argmax(columns == model.lambda1_)]
        details = {
            "lambda0": model.lambda0_,
            "lambda1": model.lambda1_,
            "bic": model.bic_.min(),
            **_edges("lambda0", rows.tolist(), model.lambda0_),
            **_edges("lambda1", self._whole_grid, in_share),
        }
        if self._is_share:
            details |= {f"_rank{place}": value for place, value in enumerate(model.rank_)}
        return replace(super()._describe(model, draw), details=details)


class BayesianCSTL(Regressor):
    """`cstl.BayesianCSTL` with the given parameters. It selects what is more likely than not."""

    def __init__(self, **parameters: Any) -> None:
        super().__init__(cstl.BayesianCSTL(**_given(parameters)))

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        details = {"r_hat": model.r_hat_, "n_sweeps": model.n_sweeps_}
        return _with_posterior(super()._describe(model, draw), model, draw, details)


class AutoTransfer(Regressor):
    """`cstl.AutoTransfer`, told which columns are the same."""

    def __init__(self, **parameters: Any) -> None:
        super().__init__(cstl.AutoTransfer(**_given(parameters)))

    def _fitted(self, model: Any, draw: Draw) -> Any:
        samples = zip([draw.target, *draw.sources], _names(draw), strict=True)
        if draw.names is None and not draw.aligned:  # the made-up names must match nothing
            model.set_params(match="names")
        target, *sources = ((_frame(X, names), y) for (X, y), names in samples)
        return model.fit(*target, source=sources[0] if len(sources) == 1 else sources or None)

    def _predicted(self, model: Any, draw: Draw, X: Floats) -> Floats:
        return model.predict(_frame(X, _names(draw)[0]))

    def _describe(self, model: Any, draw: Draw) -> Estimate:
        details = {"cross_semantic_weight": model.weights_["cross_semantic"]}
        return _with_posterior(super()._describe(model, draw), model, draw, details)


def _names(draw: Draw) -> Sequence[Sequence[str] | None]:
    if draw.names is not None:
        return draw.names
    widths = [X.shape[1] for X, _ in (draw.target, *draw.sources)]
    return [None if draw.aligned else [f"{k}:{j}" for j in range(d)] for k, d in enumerate(widths)]


def _frame(X: Floats, names: Sequence[str] | None) -> Any:
    import pandas as pd  # like scipy below, it would delay every actor of every study

    return X if names is None else pd.DataFrame(X, columns=names, copy=False)


def _with_posterior(estimate: Estimate, model: Any, draw: Draw, details: Any) -> Estimate:
    from scipy import sparse

    pairs = None
    if draw.sources:
        equal = model.equality_probability()
        rows, columns = ((sparse.hstack(equal) if draw.further_sources else equal) >= 0.5).nonzero()
        pairs = set(zip(rows.tolist(), columns.tolist(), strict=True))
    return replace(
        estimate,
        support=model.inclusion_probability_ >= 0.5,
        pairs=pairs,
        interval=model.credible_interval(),
        details=details,
    )


def _given(parameters: dict[str, Any]) -> dict[str, Any]:
    """A null key leaves the estimator's default, and the seed is left for the study to set."""
    return {"random_state": None} | {k: v for k, v in parameters.items() if v is not None}


def _edges(name: str, increasing: list[float], chosen: float) -> dict[str, float]:
    """Whether the chosen value ends its grid. A fixed penalty has no grid to end."""
    if len(increasing) == 1:
        return {}
    return {
        f"{name}_at_floor": float(chosen == increasing[0]),
        f"{name}_at_ceiling": float(chosen == increasing[-1]),
    }
