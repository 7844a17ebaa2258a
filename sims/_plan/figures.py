"""The figures that a user asks for."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from sims._common.errors import check_flag, require, suggestion
from sims._estimates.measuring import BUILT_IN
from sims._plan.axes import as_list
from sims._plan.options import check_keys

# Of one coefficient. The metric `coverage` is a share of all the non-zero ones.
PERFORMANCE = ("bias", "empirical_se", "model_se", "coverage", "length", "power")


@dataclass(frozen=True)
class FigureChoice:
    metric: str
    x: str | None = None
    panels: list[str] = field(default_factory=list)
    log_x: bool = False
    log_y: bool = False
    paired: bool = False
    coefficient: int | None = None

    @classmethod
    def checked(cls, node: Any, metrics: Collection[str], axes: Collection[str]) -> Self:
        """`metrics` are the user's own."""
        message = "A figure needs a metric, as in {metric: sse, x: n_t}."
        require(isinstance(node, dict) and "metric" in node, message)
        check_keys(node, [field.name for field in fields(cls)], "figures.")
        choice = cls(**node | {"panels": as_list(node.get("panels") or [])})
        known = [*metrics, *BUILT_IN, "log_mse", *PERFORMANCE]
        hint = suggestion(str(choice.metric), known)
        require(choice.metric in known, f"A figure has the unknown metric {choice.metric}. {hint}")
        for axis in filter(None, [choice.x, *choice.panels]):
            require(
                axis in axes, f"A figure has the unknown axis {axis}. {suggestion(str(axis), axes)}"
            )
        require(choice.x not in choice.panels, f"A figure has {choice.x} as both x and panels.")
        for flag in ("log_x", "log_y", "paired"):
            check_flag(f"A figure's {flag}", getattr(choice, flag))
        is_measure = choice.metric in PERFORMANCE and choice.metric not in metrics
        require(
            choice.coefficient is None or is_measure, f"{choice.metric} is of no one coefficient."
        )
        if is_measure and choice.metric not in BUILT_IN and choice.coefficient is None:
            choice = replace(choice, coefficient=0)
        require(choice.coefficient is None or not choice.paired, f"{choice.metric} is not paired.")
        return choice
