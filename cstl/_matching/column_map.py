"""The fitted map from one source's columns to the target's."""

from dataclasses import dataclass

from cstl._types import Floats, Ints


@dataclass(frozen=True)
class ColumnMap:
    """Target column j ≈ scale[j] · (source column partner[j])."""

    partner: Ints  # -1 where it has none
    scale: Floats  # 0 where it has none
