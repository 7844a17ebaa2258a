"""Cross-Semantic Transfer Learning for high-dimensional linear regression.

After Jiancheng Jiang, Xuejun Jiang and Hongxia Jin, "Cross-Semantic Transfer Learning for
High-Dimensional Linear Regression".
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cstl._analysis.fitting import fit_tables as fit_tables
    from cstl._analysis.saving.saved import load as load
    from cstl._estimators.auto import AutoTransfer as AutoTransfer
    from cstl._estimators.bayesian import BayesianCSTL as BayesianCSTL
    from cstl._estimators.classifier import TransferClassifier as TransferClassifier
    from cstl._estimators.cstl import CSTL as CSTL
    from cstl._estimators.lasso import TargetLasso as TargetLasso
    from cstl._estimators.pretrained import PretrainedLasso as PretrainedLasso
    from cstl._estimators.survival import TransferSurvival as TransferSurvival
    from cstl._estimators.transfusion import TransFusion as TransFusion
    from cstl._estimators.transglm import TransGLM as TransGLM
    from cstl._estimators.translasso import TransLasso as TransLasso
    from cstl._io.reader import read_table as read_table
    from cstl._prepare.tables.arrays import Tables as Tables
    from cstl._solvers.fusion.algorithm_2 import Algorithm2 as Algorithm2
    from cstl._solvers.fusion.oracle import oracle as oracle
    from cstl._solvers.fusion.solve import solve as solve
    from cstl._solvers.fusion.weights import scad_weights as scad_weights
    from cstl._solvers.lasso.cache import LassoCache as LassoCache

# Each name is imported on first use, so that `import cstl` and `cstl --help` answer at once.
_MODULES = {
    "Algorithm2": "_solvers.fusion.algorithm_2",
    "AutoTransfer": "_estimators.auto",
    "BayesianCSTL": "_estimators.bayesian",
    "CSTL": "_estimators.cstl",
    "LassoCache": "_solvers.lasso.cache",
    "PretrainedLasso": "_estimators.pretrained",
    "Tables": "_prepare.tables.arrays",
    "TargetLasso": "_estimators.lasso",
    "TransFusion": "_estimators.transfusion",
    "TransGLM": "_estimators.transglm",
    "TransLasso": "_estimators.translasso",
    "TransferClassifier": "_estimators.classifier",
    "TransferSurvival": "_estimators.survival",
    "fit_tables": "_analysis.fitting",
    "load": "_analysis.saving.saved",
    "oracle": "_solvers.fusion.oracle",
    "read_table": "_io.reader",
    "scad_weights": "_solvers.fusion.weights",
    "solve": "_solvers.fusion.solve",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'cstl' has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(f"cstl.{_MODULES[name]}"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
