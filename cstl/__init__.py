"""Cross-Semantic Transfer Learning for high-dimensional linear regression.

After Jiancheng Jiang, Xuejun Jiang and Hongxia Jin, "Cross-Semantic Transfer Learning for
High-Dimensional Linear Regression".
"""

from cstl._estimators.auto import AutoTransfer
from cstl._estimators.bayesian import BayesianCSTL
from cstl._estimators.cstl import CSTL
from cstl._estimators.lasso import TargetLasso
from cstl._estimators.transglm import TransGLM
from cstl._estimators.translasso import TransLasso
from cstl._lasso.reuse import LassoCache
from cstl._solver.oracle import oracle
from cstl._solver.printed import Algorithm2
from cstl._solver.solve import solve
from cstl._solver.weights import scad_weights

__all__ = [
    "CSTL",
    "Algorithm2",
    "AutoTransfer",
    "BayesianCSTL",
    "LassoCache",
    "TargetLasso",
    "TransGLM",
    "TransLasso",
    "oracle",
    "scad_weights",
    "solve",
]
