"""A model of tables as a scikit-learn estimator.

Only this part of the analysis needs scikit-learn, whose import takes longer than a small fit.
"""

from cstl._analysis.model import TableModel
from cstl._analysis.recipe import LAMBDA0_FACTORS, LAMBDA1_FACTORS
from cstl._core.families.registry import has_levels
from cstl._estimators.auto import AutoTransfer
from cstl._estimators.base import TransferRegressor
from cstl._estimators.bayesian import BayesianCSTL
from cstl._estimators.cstl import CSTL
from cstl._estimators.lasso import TargetLasso
from cstl._estimators.survival import TransferSurvival
from cstl._estimators.transglm import TransGLM
from cstl._estimators.translasso import TransLasso

_ESTIMATORS: dict[str, type[TransferRegressor]] = {
    kind.__name__: kind
    for kind in (
        AutoTransfer,
        BayesianCSTL,
        CSTL,
        TargetLasso,
        TransferSurvival,
        TransGLM,
        TransLasso,
    )
}


def as_estimator(fitted: TableModel) -> TransferRegressor:
    recipe = fitted.recipe
    options = vars(recipe) | {
        "lambda0_factors": LAMBDA0_FACTORS,
        "lambda1_factors": LAMBDA1_FACTORS,
        "random_state": recipe.seed,
        "unpenalized": fitted.unpenalised_features or None,
    }
    for name in ("family", "source_family"):
        family = recipe.as_fitted(options[name])
        options[name] = family if has_levels(family) else family.name
    estimator = _ESTIMATORS[recipe.name]()
    estimator.set_params(
        **{name: options[name] for name in options.keys() & estimator.get_params()}
    )
    estimator._name_features(fitted.coding.features, fitted.source_features)
    estimator._keep(fitted.model, fitted.has_converged)
    return estimator
