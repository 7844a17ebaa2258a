"""A paragraph for the Methods section of a paper, which says what this fit did."""

from collections.abc import Iterator
from importlib import metadata

from cstl._analysis.matches import shown_matches
from cstl._analysis.model import TableModel
from cstl._analysis.validation.folds import HeldOutComparison
from cstl._core.models.log_terms import term_name
from cstl._messages import counted, listed
from cstl._prepare.tables.table_set import TableSet

_PAPER = (
    "Jiang J, Jiang X, Jin H. Cross-Semantic Transfer Learning for High-Dimensional Linear "
    "Regression."
)
_LASSO = (
    "Tibshirani R (1996). Regression shrinkage and selection via the lasso. JRSS B 58, 267–288."
)
_MOST_NAMED = 20
_FAMILIES = {
    "gaussian": ("a linear regression",),
    "binomial": ("a logistic regression",),
    "poisson": ("a quasi-Poisson regression with a log link",),
    "gamma": ("a gamma regression with a log link",),
    "tweedie": ("a Tweedie regression of power 1.5 with a log link",),
    "multinomial": ("a multinomial logistic regression",),
    "ordinal": (
        "a proportional odds model with thresholds for each data set",
        "McCullagh P (1980). Regression models for ordinal data. JRSS B 42, 109–142.",
    ),
    "cox": (
        "a Cox model with a baseline hazard for each data set and Efron's rule for ties",
        "Cox DR (1972). Regression models and life-tables. JRSS B 34, 187–220.",
    ),
}
_AUTO_ALONE = (
    "AutoTransfer, which averages a Gaussian process with a sparse Bayesian model and the Lasso, "
    "by their held-out likelihood"
)
_METHODS = {
    "auto": (
        "AutoTransfer, which averages a hierarchical Gaussian process with a sparse Bayesian model "
        "whose coefficients may equal any of the sources', the Lasso and pooled fits, by "
        "their held-out likelihood",
        _PAPER,
        "Rasmussen CE, Williams CKI (2006). Gaussian Processes for Machine Learning. MIT Press.",
    ),
    "bayesian_cstl": ("a Bayesian form of Cross-Semantic Transfer Learning", _PAPER),
    "cstl": ("Cross-Semantic Transfer Learning, with its penalties chosen by BIC", _PAPER),
    "translasso": (
        "Trans-Lasso",
        "Li S, Cai TT, Li H (2022). Transfer learning for high-dimensional linear regression. "
        "JRSS B 84, 149–173.",
    ),
    "transglm": (
        "Trans-GLM",
        "Tian Y, Feng Y (2023). Transfer learning under high-dimensional generalized linear "
        "models. JASA 118, 2684–2697.",
    ),
    "lasso": ("the Lasso on the target alone, tuned by 10-fold cross-validation", _LASSO),
}


def methods_paragraph(
    tables: TableSet,
    model: TableModel,
    validation: HeldOutComparison,
    n_published: int,
    n_gross_errors: int,
    command: str,
) -> str:
    recipe, n_folds = validation.recipe, len(validation.folds)
    rivals = [] if validation.comparison is None else validation.comparison["model"].tolist()
    target = tables.target
    regression, *for_model = _FAMILIES[tables.response.family]
    method, *references = _METHODS[recipe.method]
    if recipe.method == "auto" and not tables.sources and not n_published:
        method = _AUTO_ALONE
    rows = sum(source.n for source in tables.sources.values())
    sources = []
    if rows:
        sources.append(f"{counted(len(tables.sources), 'source data set')} of {rows:,} rows in all")
    if n_published:
        sources.append(counted(n_published, "published or saved model"))
    events = f" ({target.y.sum():,.0f} events)" if tables.response.counts_events else ""
    parts = [
        f"We modelled {tables.response.name} by {regression}, on {target.n:,} rows{events} and "
        f"{counted(len(target.predictors), 'predictor')}, beside "
        f"{' and '.join(sources) or 'no source'}.",
        f"It was fitted by {method}.",
    ]
    if recipe.learns_map and sources:
        parts.append("The sources' columns were matched to the target's by their names and values.")
    if recipe.nonlinear:
        parts.append("A Matérn kernel let the effects bend and interact.")
    if recipe.unpenalized:
        parts.append(f"The effect of {listed(recipe.unpenalized)} was neither shrunk nor borrowed.")
    if tables.group:
        parts.append(f"Rows with the same {tables.group} were treated as correlated.")
    parts.append(
        "Rows without a response were left out, missing numbers were filled with the median, and "
        "categories were coded by indicators, with a missing value as a level of its own."
    )
    parts += _changes_to_columns(tables, model)
    if recipe.gaps or target.informative_gaps:
        parts.append("Where a missing number predicted the response, an indicator marked it.")
    if target.hides_cells:
        parts.append(
            "So that the model can be shared, levels of fewer than five rows were merged, and each "
            "median is the mean of the five middle values."
        )
    if n_gross_errors:
        parts.append(f"We left out {counted(n_gross_errors, 'row')} with a gross error.")
    if rivals:
        others = "; ".join(
            name[0].lower() + name[1:] if name[:4] == "The " else name for name in rivals[1:]
        )
        parts.append(
            f"Prediction was assessed by {n_folds}-fold cross-validation on the target's rows, in "
            f"which filling, coding and fitting were repeated, and compared with: {others}."
        )
        references.append(_LASSO)
    else:
        parts.append("The model was not validated.")
    parts.append(f"We used cstl {metadata.version('cstl')} with the seed {recipe.seed}.")
    cited = "\n".join(dict.fromkeys([*references, *for_model]))
    return f"{' '.join(parts)}\n\nCommand: {command}\n\nReferences:\n{cited}\n"


def _changes_to_columns(tables: TableSet, model: TableModel) -> Iterator[str]:
    columns = tables.columns()
    for reason, dropped in columns[columns["dropped"] != ""].groupby("dropped", sort=False):
        names = listed(dropped["column"].unique(), _MOST_NAMED)
        yield f"The predictors leave out {names} ({reason})."
    kinds = tables.target.converted
    if dates := [name for name in kinds if kinds[name] == "date"]:
        yield f"The dates in {listed(dates, _MOST_NAMED)} were used as numbers."
    if (matches := model.matches()) is not None:
        shown = shown_matches(matches)[0]
        changed = shown[shown["conversion"] != "same"]
        pairs = changed["source_column"] + " as " + changed["target_column"]
        if conversions := (pairs + " (" + changed["conversion"] + ")").unique().tolist():
            yield f"Of the sources' columns, we converted {listed(conversions, _MOST_NAMED)}."
    if terms := [term_name(*item) for item in model.coding.logarithms.items()]:
        yield (
            "Skewed columns were replaced by their logarithms where the marginal likelihood "
            f"favoured that: {listed(terms, _MOST_NAMED)}."
        )
