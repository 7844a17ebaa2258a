"""Names for the array types used throughout the library."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Sample: TypeAlias = tuple[ArrayLike, ArrayLike]
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
