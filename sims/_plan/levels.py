"""The levels of axes: keys of a setting or a method that hold several values."""

from itertools import product
from typing import Any

from sims._common.errors import check_whole, require
from sims._common.nodes import Level, Node, as_list
from sims._plan.config import StudyConfig

SIZE_AXIS = "n_t"  # the axis whose level goes to a setting's `draw`, and not to its class


def levels_of(name: str, values: Any) -> list[Level]:
    levels: list[Any] = [None] if values is None else as_list(values)
    require(levels, f"{name} is an empty list.")
    are_scalar = all(isinstance(level, int | float | str) for level in levels)
    require(are_scalar, f"{name} takes numbers or words, not {values!r}.")
    return list(dict.fromkeys(levels))


def grid(prefix: str, values: Node) -> list[dict[str, Level]]:
    """Each combination of the axes' levels."""
    levels = (levels_of(f"{prefix}.{axis}", given) for axis, given in values.items())
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*levels)]


def sample_sizes(what: str, setting: Any, its_own: Any, study: StudyConfig) -> list[int]:
    """The study's, or else the setting's. One of real data has the size of its training rows."""
    if its_own is None and (fixed := getattr(setting, SIZE_AXIS, None)) is not None:
        message = f"{what} takes {SIZE_AXIS} from its data. Change setting.test_fraction instead."
        require(study.sizes in (None, fixed) or study.is_experiment, message)
        return [fixed]
    sizes = its_own if study.sizes is None else study.sizes
    require(sizes is not None, f"{what} has no sample size n_t. Give one, as in n_t=200.")
    return [check_whole(SIZE_AXIS, size, 3) for size in levels_of(SIZE_AXIS, sizes)]
