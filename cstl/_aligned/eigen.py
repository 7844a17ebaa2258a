"""The eigenvectors of a large Gram matrix, in the memory of one and a half such matrices.

`numpy.linalg.eigh` takes that of five. These are the steps of LAPACK's dsyevr, one by one.
"""

import numpy as np
from scipy.linalg import lapack
from sklearn.utils import gen_batches

from cstl._types import Floats

_LARGE, _PANEL = 1000, 256  # columns


def gram_eigh(X: Floats) -> tuple[Floats, Floats]:
    """The increasing eigenvalues of XᵀX, and its eigenvectors as columns."""
    size = X.shape[1]
    if size < _LARGE:
        return np.linalg.eigh(X.T @ X)
    # XᵀX = Q T Qᵀ, with T tridiagonal. Q's reflectors fill only a triangle, and only that is kept.
    work = int(lapack.dsytrd_lwork(size, lower=1)[0])
    both, diagonal, beside, tau, _ = lapack.dsytrd((X.T @ X).T, 1, work, overwrite_a=1)
    panels = [(own, both[own.start + 1 :, own].copy("F")) for own in gen_batches(size - 1, _PANEL)]
    del both
    _, values, vectors, failure = lapack.dstemr(diagonal, np.append(beside, 0), 0, 0, 0, 0, 0)
    if failure:
        return np.linalg.eigh(X.T @ X)
    for columns in gen_batches(size, _PANEL):
        for own, reflectors in reversed(panels):
            block = vectors[own.start + 1 :, columns]
            block[:] = lapack.dormqr("L", "N", reflectors, tau[own], block, _PANEL**2)[0]
    return values, vectors
