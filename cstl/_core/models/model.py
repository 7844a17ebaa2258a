"""What any fitted model offers, whichever method made it."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from cstl._core.families.family import Family
from cstl._core.models.fitted import Prediction
from cstl._core.models.terms import Term
from cstl._types import Flags, Floats, Matrix


class Model(Protocol):
    """A `FittedModel` has one linear predictor, and a `ClassModel` one for each class."""

    @property
    def family(self) -> Family: ...

    @property
    def intercept(self) -> Any: ...

    @property
    def slopes(self) -> Floats: ...

    @property
    def terms(self) -> Sequence[Term]: ...

    @property
    def ranges(self) -> Floats | None: ...

    @property
    def details(self) -> Mapping[str, Any]: ...

    def predict(
        self, X: Matrix, offset: Floats | None = None, with_std: bool = False
    ) -> Prediction: ...

    def is_outside(self, X: Matrix, is_far: bool = False) -> Flags: ...

    def with_intervals(self) -> "Model":
        """With whatever its intervals need, which a method may have put off until it is asked for.

        Until then the model may hold its training rows, and afterwards it does not.
        """

    def interval(self, level: float) -> Floats | None:
        """Those of the slopes, or None for a model without a posterior."""

    def for_prediction(self, ranges: Floats) -> "Model":
        """With only what new rows need. It takes these `ranges` if it has none of its own."""
