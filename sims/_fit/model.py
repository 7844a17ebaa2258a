"""An estimator fitted to tables, speaking in their names and units."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from cstl._tables.regression import Regression
from cstl._tables.scaling import Scaling
from sims._contracts import Floats


class TableModel:
    def __init__(
        self, estimator: Any, target: Regression, source: Regression | None, standardize: bool
    ) -> None:
        self._target, self._source = target, source
        self._scaling = Scaling.learn(target.X, target.y, standardize)
        scaled_source = None
        if source:
            self._source_scaling = Scaling.learn(source.X, source.y, standardize)
            scaled_source = self._source_scaling.sample(source.X, source.y)
        X, y = self._scaling.sample(target.X, target.y)
        self._fitted = clone(estimator).fit(X, y, source=scaled_source)

    def predict(self, X: Floats) -> pd.DataFrame:
        scaling, design = self._scaling, self._scaling.design(X)
        columns = {"prediction": self._fitted.predict(design) * scaling.y_scale + scaling.y_mean}
        if hasattr(self._fitted, "credible_interval"):
            columns["std"] = self._fitted.predict(design, return_std=True)[1] * scaling.y_scale
        return pd.DataFrame(columns)

    def coefficients(self) -> pd.DataFrame:
        """The intercept, then each feature from the largest standardised effect down."""
        fitted, scaling, unit = self._fitted, self._scaling, self._scaling.coef_unit
        coef = fitted.coef_ * unit
        table = pd.DataFrame({"feature": self._target.names, "coefficient": coef})
        if hasattr(fitted, "credible_interval"):
            table[["lower_95", "upper_95"]] = fitted.credible_interval() * unit[:, None]
            table["inclusion_probability"] = fitted.inclusion_probability_
        effect = np.abs(fitted.coef_) * scaling.design(self._target.X).std(axis=0)
        intercept = scaling.y_mean + scaling.y_scale * fitted.intercept_ - scaling.x_mean @ coef
        first = pd.DataFrame({"feature": ["(intercept)"], "coefficient": [intercept]})
        return pd.concat([first, table.iloc[np.argsort(-effect, kind="stable")]], ignore_index=True)

    def links(self) -> pd.DataFrame | None:
        """None for a method that links nothing."""
        if self._source is None or not hasattr(self._fitted, "links"):
            return None
        links = self._fitted.links()
        for side, names, scaling in (
            ("target", self._target.names, self._scaling),
            ("source", self._source.names, self._source_scaling),
        ):
            positions = [int(name.removeprefix("x")) for name in links[side]]
            links[side] = [names[j] for j in positions]
            links[f"{side}_coef"] *= scaling.coef_unit[positions]
        return links
