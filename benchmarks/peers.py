"""What a practitioner would fit instead. Each knows the columns by their names alone."""

import lightgbm
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, PoissonRegressor, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold

import cstl

Sample = tuple[pd.DataFrame, np.ndarray]
_FOLDS = KFold(5, shuffle=True, random_state=0)
_OBJECTIVES = {"gaussian": "l2", "binomial": "binary", "poisson": "poisson"}


class Peers:
    """The first sample is the target. Each method gives the mean response of the `new` rows.

    Groups of one table have common units. Independent studies do not, so each is standardised by
    itself, and so is a continuous response.
    """

    def __init__(self, family: str, samples: list[Sample], new: pd.DataFrame, has_units: bool):
        self._family, self._target, self._raw_new = family, samples[0], new
        columns = [X.reindex(columns=new.columns) for X, _ in samples]
        scales = [pd.concat(columns)] * len(samples) if has_units else columns
        designs = [
            (X - table.mean()) / table.std().replace(0, 1)
            for X, table in zip([*columns, new], [*scales, scales[0]], strict=True)
        ]
        *self._designs, self._new = (X.to_numpy() for X in designs)  # NaN where a table lacks one
        rescales = family == "gaussian" and not has_units
        self._units = [(y.mean(), y.std()) if rescales else (0.0, 1.0) for _, y in samples]
        self._ys = [(y - a) / b for (_, y), (a, b) in zip(samples, self._units, strict=True)]

    def lasso(self) -> np.ndarray:
        return cstl.TargetLasso(family=self._family).fit(*self._target).predict(self._raw_new)

    def trans_glm(self) -> np.ndarray:
        """It has one intercept for all tables, so each is centred."""
        centres = [np.nan_to_num(X).mean(axis=0) for X in self._designs]
        levels = [y.mean() * (self._family == "gaussian") for y in self._ys]
        target, *sources = (
            (np.nan_to_num(X) - centre, y - level)
            for X, y, centre, level in zip(self._designs, self._ys, centres, levels, strict=True)
        )
        model = cstl.TransGLM(family=self._family).fit(*target, source=sources)
        return self._in_units(model.predict(self._new - centres[0]) + levels[0])

    def ridge(self) -> np.ndarray:
        X, y, new = map(np.nan_to_num, self._pooled())
        penalties = np.geomspace(1e-6, 10, 15)
        if self._family == "gaussian":
            model = RidgeCV(len(y) * np.geomspace(1e-8, 100, 41)).fit(X, y)
            return self._in_units(model.predict(new))
        if self._family == "binomial":
            grid = {"C": 1 / (len(y) * penalties)}
            search = GridSearchCV(LogisticRegression(max_iter=500), grid, scoring="neg_log_loss")
            return search.set_params(cv=_FOLDS).fit(X, y).predict_proba(new)[:, 1]
        grid, loss = {"alpha": y.mean() * penalties}, "neg_mean_poisson_deviance"
        model = PoissonRegressor(solver="newton-cholesky")
        return GridSearchCV(model, grid, scoring=loss, cv=_FOLDS).fit(X, y).predict(new)

    def lightgbm(self) -> np.ndarray:
        """With the number of trees that five folds prefer."""
        X, y, new = self._pooled()
        options = {"objective": _OBJECTIVES[self._family], "learning_rate": 0.05, "num_leaves": 15}
        options |= {
            "min_data_in_leaf": 10,
            "feature_fraction": 0.5,
            "num_threads": 1,
            "verbose": -1,
        }
        stop = [lightgbm.early_stopping(30, verbose=False)]
        curve = lightgbm.cv(options, lightgbm.Dataset(X, y), 1000, _FOLDS.split(X), callbacks=stop)
        count = len(next(iter(curve.values())))
        return self._in_units(lightgbm.train(options, lightgbm.Dataset(X, y), count).predict(new))

    def _pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All rows, with a standardised column that marks each table."""
        marks = np.repeat(np.eye(len(self._ys)), list(map(len, self._ys)), axis=0)
        marks /= marks.std(axis=0)
        new = np.hstack([self._new, np.tile(marks[0], (len(self._new), 1))])
        return np.hstack([np.vstack(self._designs), marks]), np.concatenate(self._ys), new

    def _in_units(self, mean: np.ndarray) -> np.ndarray:
        return self._units[0][0] + self._units[0][1] * mean
