"""The term log(x + c) in the place of a column x."""

import numpy as np

from cstl._types import Floats

Constants = dict[int, float]  # by column, its c


def logarithm(values: Floats, constant: float | Floats) -> Floats:
    """A new value that has none becomes the least number that has, which a model then limits."""
    return np.log(np.maximum(values + constant, np.finfo(float).tiny))


def term_name(column: str, constant: float) -> str:
    return f"log({column} + {constant:g})" if constant else f"log({column})"


def logged(X: Floats, constants: Constants) -> Floats:
    X, columns = X.copy(), list(constants)
    X[:, columns] = logarithm(X[:, columns], np.array(list(constants.values())))
    return X
