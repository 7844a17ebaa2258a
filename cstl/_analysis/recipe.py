"""Which method is fitted to tables, with which options, and what each method can do."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from cstl._core.data.checks import check_grid
from cstl._core.families.family import Family
from cstl._core.families.multinomial import Multinomial
from cstl._core.families.registry import has_levels
from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._messages import require
from cstl._methods import bayesian, cstl, target_lasso, transglm, translasso
from cstl._methods.auto import averaging
from cstl._prepare.problem import Preparation, with_same_columns
from cstl._prepare.tables.coding import Levels

# Real signals are often weak, so CSTL's grid reaches lower than in the simulations.
LAMBDA0_FACTORS = (0.25, 0.5, 1, 2, 4)
LAMBDA1_FACTORS = (0.05, 0.08, 0.125, 0.2, 0.3, 0.5, 0.8, 1.25, 2)


class Abilities(NamedTuple):
    estimator: str  # the class that offers the same method
    has_families: bool = False
    refused_families: tuple[str, ...] = ()
    mixes_families: bool = False  # whether a source's may differ from the target's
    has_unpenalised: bool = False
    has_intervals: bool = False


METHODS = {
    "auto": Abilities(
        "AutoTransfer", True, mixes_families=True, has_unpenalised=True, has_intervals=True
    ),
    "bayesian_cstl": Abilities("BayesianCSTL", has_intervals=True),
    "cstl": Abilities(
        "CSTL", True, cstl.REFUSED_FAMILIES, mixes_families=True, has_unpenalised=True
    ),
    "translasso": Abilities("TransLasso"),
    "transglm": Abilities("TransGLM", True, transglm.REFUSED_FAMILIES),
    "lasso": Abilities("TargetLasso", True, mixes_families=True, has_unpenalised=True),
}


@dataclass(frozen=True)
class Recipe:
    """How a model is fitted. `levels` are those that the sources show."""

    method: str
    standardize: bool
    seed: int
    levels: Levels
    family: Family
    source_family: Family
    match: Any = "auto"
    nonlinear: bool = False
    drop_gross_errors: bool = True
    transform: bool = False  # whether skewed columns may become logarithms
    unpenalized: tuple[str, ...] = ()  # the target's columns
    gaps: frozenset[str] | None = None  # as `Coding.learn` takes them
    n_jobs: int | None = None

    @property
    def name(self) -> str:
        """That of its estimator, by which the reports call it."""
        is_survival = self.method == "auto" and self.family.name == "cox"
        return "TransferSurvival" if is_survival else METHODS[self.method].estimator

    @property
    def needs_alignment(self) -> bool:
        return self.method in ("translasso", "transglm")

    @property
    def learns_map(self) -> bool:
        """Whether the columns are matched by their values too, and not only by exact names."""
        return self.method == "auto" and self.match != "names"

    @property
    def preparation(self) -> Preparation:
        if self.method == "auto":
            return Preparation(self.match, self.drop_gross_errors)
        return Preparation()

    def as_fitted(self, family: Any) -> Family:
        """The Lasso takes grades as plain classes, as glmnet does."""
        is_classes = self.method == "lasso" and has_levels(family)
        return Multinomial(family.n_classes) if is_classes else family

    def check(self) -> None:
        able, advice = METHODS[self.method], "Use --method auto."
        require(
            self.family.is_quadratic or able.has_families,
            f"{self.method} is for a continuous response. Use --method auto or cstl, or add "
            "--family gaussian.",
        )
        for family in (self.family, self.source_family):
            fits_levels = self.method in ("auto", "lasso") or not has_levels(family)
            require(
                fits_levels and family.name not in able.refused_families,
                f"{self.method} does not fit the family {family.name}. {advice}",
            )
        require(not self.nonlinear or self.method == "auto", f"{self.method} is linear. {advice}")
        require(
            not self.unpenalized or able.has_unpenalised,
            f"{self.method} penalises every column. {advice}",
        )
        require(
            self.source_family == self.family or able.mixes_families,
            f"{self.method} needs one family in all tables. Use --method auto or cstl.",
        )

    def fit(self, problem: Problem, *, is_fold: bool) -> tuple[Problem, Model]:
        """The model, and the problem without any rows that the fit has left out."""
        match self.method:
            case "auto":
                options = averaging.Options(self.preparation, self.nonlinear, is_fold)
                return averaging.fit(problem, options)
            case "bayesian_cstl":
                return problem, bayesian.fit(problem, standardize=self.standardize)
            case "cstl":
                grids = _grid(LAMBDA0_FACTORS), _grid(LAMBDA1_FACTORS)
                return problem, cstl.fit(problem, grids, standardize=self.standardize)
            case "translasso":
                return problem, translasso.fit(with_same_columns(problem, self.name))
            case "transglm":
                return problem, transglm.fit(with_same_columns(problem, self.name))
            case _:
                return problem, target_lasso.fit(problem)


def _grid(factors: tuple[float, ...]) -> cstl.PenaltyGrid:
    return cstl.PenaltyGrid(check_grid(factors, "The factors"), is_relative=True)
