"""What a config may ask of a regression."""

from typing import Any

from sims._common.errors import check_whole, require


def usual_reference(methods: list[str]) -> str:
    return "lasso" if "lasso" in methods else methods[0]


def check_coefficient(index: Any, features: int) -> None:
    message = f"There is no coefficient {index}, as this study has none. Name an estimand."
    require(features, message)
    is_inside = check_whole("A coefficient's index", index, 0) < features
    require(is_inside, f"There is no coefficient {index}. They count from 0 to {features - 1}.")


def check_stopping(metric: str | None, *, has_coefficients: bool, has_test: bool) -> None:
    if metric == "sse":
        require(has_coefficients, "Real data has no SSE to stop by. Use mse.")
    if metric in ("mse", "deviance", "auc"):
        require(has_test, f"Without test rows there is no {metric}.")
