"""A source's own fitted model, as a term of the target's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from cstl._types import Floats, Labels


@dataclass(frozen=True)
class ForeignModel:
    """A scikit-learn model as a function of the target's columns, on the link scale."""

    model: Any
    title: str
    labels: Labels | None
    scale: Floats
    shift: Floats
    takes_log: bool

    def __call__(self, X: Floats) -> Floats:
        converted = (X - self.shift) / self.scale
        rows = (
            converted if self.labels is None else pd.DataFrame(converted, columns=list(self.labels))
        )
        if hasattr(self.model, "predict_proba"):
            return logit(np.clip(self.model.predict_proba(rows)[:, -1:], 1e-4, 1 - 1e-4))
        values = getattr(self.model, "decision_function", self.model.predict)(rows)
        values = np.reshape(values, (-1, 1))
        return np.log(np.maximum(values, 1e-4)) if self.takes_log else values.astype(float)
