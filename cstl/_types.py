"""Names for the array types used throughout the library."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any  # Floats, or a scipy.sparse.csc_array of them
Labels: TypeAlias = tuple[Hashable, ...]
Sample: TypeAlias = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, Mapping[str, Any]]
Samples: TypeAlias = Sample | Sequence[Sample] | Mapping[Any, Sample]
SourceArgument: TypeAlias = Samples | Callable[[], Samples] | None
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
