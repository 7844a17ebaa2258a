"""What some estimators can report beyond their coefficients: links, and a posterior."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from cstl._core.data.checks import check_level, check_number
from cstl._core.models.class_model import ClassModel
from cstl._methods.inference.posterior import SampledModel, credible_interval
from cstl._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Links(ABC):
    """For an estimator in which any target coefficient may equal any source coefficient."""

    @abstractmethod
    def links(self) -> pd.DataFrame: ...

    def plot_links(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a line from each target feature to the source features that it is linked with."""
        from cstl._estimators.plots import plot_links

        return plot_links(self.links(), ax)


class Intervals(Links):
    _model: SampledModel

    def credible_interval(self, level: float = 0.95) -> Floats:
        """Intervals of the target's coefficients, of shape (d_t, 2).

        They are equal-tailed posterior intervals, widened so that they also cover the coefficients
        that are not zero. Where the target alone can estimate one, those of `AutoTransfer`
        rest on the target's own test, and cover whatever the sources say.
        If the rows cannot locate the signals, they are wide and it warns.
        """
        check_is_fitted(self, "coef_")
        return credible_interval(self._model, check_level(level))

    def equality_probability(self) -> Any:
        """The probability that each target and source coefficient are equal and not zero.

        Returns a sparse array of shape (d_t, d_s), or a list or dict of them.
        """
        check_is_fitted(self, "coef_")
        return self._model.source_fits.by_source(self._model.equal_pairs)

    def links(self, min_probability: float = 0.5) -> pd.DataFrame:
        """One row for each target and source feature that probably share a non-zero value.

        The columns are ``target``, ``source``, ``probability``, ``target_coef`` and
        ``source_coef``. With a list or dict of sources, ``source_name`` holds the position or key.
        """
        check_is_fitted(self, "coef_")
        if isinstance(self._model, ClassModel):
            raise ValueError("A multinomial model has no single coefficient to link for a column.")
        return self._model.links(check_number(min_probability, "min_probability"))
