"""The revision of each built-in setting and method, and of the library's estimators.

A stored fit is redone when a revision that it rests on has changed. Raise one whenever its numbers
change. tests/sims/reuse/test_revisions.py fails until you do.
"""

REVISIONS = {
    "cstl.AutoTransfer": 6,
    "cstl.BayesianCSTL": 2,
    "cstl.CSTL": 1,
    "cstl.PretrainedLasso": 1,
    "cstl.TargetLasso": 1,
    "cstl.TransFusion": 1,
    "cstl.TransGLM": 1,
    "cstl.TransLasso": 1,
    "cstl.oracle": 1,
    "sims.Aligned": 1,
    "sims.AutoTransfer": 4,
    "sims.BayesianCSTL": 2,
    "sims.CSTL": 1,
    "sims.CovariateShift": 1,
    "sims.Crime": 1,
    "sims.CrimeStates": 1,
    "sims.FixedCoefficients": 1,
    "sims.LassoRefit": 1,
    "sims.LeastSquares": 1,
    "sims.Linear": 1,
    "sims.MixedSources": 1,
    "sims.MovedSignals": 1,
    "sims.Oracle": 1,
    "sims.RScript": 2,
    "sims.RandomSignals": 1,
    "sims.Regressor": 1,
    "sims.ShiftedSignals": 1,
    "sims.Table": 1,
}
# The packages with which the library computes.
LIBRARY_PACKAGES = ("numba", "scipy", "sklearn")
