"""Most built-in methods start from the same cross-validated Lasso, which they then share."""

from collections.abc import Iterable
from typing import Any

import cstl
from sims.methods._regressor import Regressor


def shared_lassos() -> "cstl.LassoCache":
    return cstl.LassoCache()


def precompile(methods: Iterable[Any]) -> None:
    """Start compiling the kernels of our estimators, so that this overlaps the executor's start."""
    for method in methods:
        if isinstance(method, Regressor):
            method.precompile()
