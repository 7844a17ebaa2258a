"""What a user asks of the report: its headline, its figures, and what to solve for."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sims._common.errors import check_real, require, suggestion
from sims._common.models import Flag, Number, OneOrMore, StrictModel, Whole

_DIRECTIONS = ("better", "target", "at_most", "at_least")


def check_level(level: float | None) -> float | None:
    is_inside = level is None or 0 < check_real("level", level) < 1
    require(is_inside, f"level must lie between 0 and 1, as in 0.9, and not be {level!r}.")
    return level


def check_alpha(alpha: float) -> float:
    is_inside = 0 < check_real("alpha", alpha) < 1
    require(is_inside, f"alpha must lie between 0 and 1, as in 0.05, and not be {alpha!r}.")
    return float(alpha)


class Aim(StrictModel):
    """A metric, and whether it should be high, low, at a target or within a bound."""

    metric: str | None = None
    better: Literal["higher", "lower"] | None = None
    target: Number | None = None
    at_most: Number | None = None
    at_least: Number | None = None
    focus: str | None = None
    estimand: Whole | str | None = None
    where: dict[str, Any] = {}

    @model_validator(mode="after")
    def _has_one_direction(self) -> Self:
        given = [name for name in _DIRECTIONS if getattr(self, name) is not None]
        require(len(given) <= 1, f"A headline has both {' and '.join(given)}. Choose one.")
        require(self.metric or not given, f"A headline with {''.join(given)} needs its metric.")
        return self


def _with_metric_key(aim: object) -> object:
    return {"metric": aim} if isinstance(aim, str) else aim


Headline = OneOrMore[Annotated[Aim, BeforeValidator(_with_metric_key)]]


class Search(StrictModel):
    """The value of an `axis` at which a `metric` reaches a `target`: a number, or a method's value.

    With `at`, that method stays at this level of the axis.
    """

    axis: str
    between: list[Annotated[int, Field(strict=True)] | Number]
    metric: str
    target: Number | str
    at: Annotated[int, Field(strict=True)] | Number | None = None
    estimand: Whole | str | None = None
    whole: Flag | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        is_range = len(self.between) == 2 and self.between[0] < self.between[1]
        require(is_range, f"solve.between takes a lower and a higher level, not {self.between}.")
        is_paired = isinstance(self.target, str)
        require(self.at is None or is_paired, "solve.at needs a method as the target.")
        return self


class FigureChoice(StrictModel):
    metric: str
    x: str | None = None  # an axis, or a second metric
    y: str | None = None  # the second axis of a heat map
    colour: str | None = None  # an axis
    panels: OneOrMore[str] = []
    log_x: Flag = False
    log_y: Flag = False
    paired: Flag = False
    coefficient: int | None = None
    estimand: str | None = None
    level: Annotated[float | None, AfterValidator(check_level)] = None
    kind: Literal["curve", "box", "zip", "nested", "heat"] = "curve"
    methods: OneOrMore[str] = []
    where: dict[str, Any] = {}
    nominal: Number | Flag = True

    @property
    def subject(self) -> str | int | None:
        """The estimand or coefficient."""
        return self.coefficient if self.estimand is None else self.estimand

    def check(self, axes: Collection[str], measures: Collection[str]) -> None:
        """`measures` are those of an estimand. Other names are left to the caller."""
        placed = [key for key in (self.y, self.colour, *self.panels) if key is not None]
        for axis in (*(key for key in placed if key != "method"), *self.where):
            require(axis in axes, f"A figure has the unknown axis {axis}. {suggestion(axis, axes)}")
        require(self.x not in self.panels, f"A figure has {self.x} as both x and panels.")
        for axis in placed:
            require([self.x, *placed].count(axis) == 1, f"A figure has {axis} in two places.")
        require("method" not in (self.y, self.colour), "A figure's y and colour are axes.")
        require(self.y is None or self.kind == "heat", "Only a heat map has a y.")
        require(self.colour is None or self.kind == "curve", "Only curves have a colour axis.")
        is_of_one = self.metric in measures or self.x in measures
        require(self.subject is None or is_of_one, f"{self.metric} is of no one coefficient.")
        require(self.kind != "zip" or self.metric == "coverage", "A zip plot shows coverage.")
        is_against = self.x is not None and self.x not in axes
        require(self.kind == "curve" or not is_against, f"A {self.kind} plot's x is an axis.")
