"""The warnings of a fit to tables, gathered into the list that its result shows."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from cstl._core.notes import DataNote, GrossErrorWarning
from cstl._messages import listed


@contextmanager
def from_the_fit(cautions: list[str]) -> Iterator[None]:
    with _recording() as caught:
        yield
    for text, note in {str(warning.message): warning.message for warning in caught}.items():
        # Its first argument is the text as it was made, which may be confidential.
        cautions.append(
            note.args[0] if isinstance(note, GrossErrorWarning) else f"In the fit: {text}"
        )


@contextmanager
def from_the_folds(cautions: list[str]) -> Iterator[None]:
    """What a fold found in its rows says nothing of the final fit, but its failures matter."""
    with _recording() as caught:
        yield
    faults = [warning for warning in caught if not issubclass(warning.category, DataNote)]
    for kind, count in Counter(fault.category for fault in faults).items():
        first = next(fault.message for fault in faults if fault.category is kind)
        times = f", {count} times" if count > 1 else ""
        cautions.append(f"In cross-validation{times}: {first}")


def about_conflicts(coefficients: pd.DataFrame) -> list[str]:
    names = coefficients.loc[coefficients["conflict"], "feature"].unique()
    text = (
        f"The target and the sources disagree about the effect of {listed(names)}. Compare the "
        "coefficient with target_alone. --unpenalized keeps a column from being borrowed."
    )
    return [text] if len(names) else []


def about_reversals(matches: pd.DataFrame | None) -> list[str]:
    """The data cannot tell a reversed code from an opposite effect, which would be a conflict."""
    if matches is None:
        return []
    ours, theirs = (
        matches[side].astype(str).str.casefold() for side in ("target_column", "source_column")
    )
    reversed_pairs = matches[(ours == theirs) & (matches["scale"] < 0)]
    return [
        f"{listed(rows['target_column'].unique())}: taken to be coded the other way round in "
        f"{source}. If the codes are the same, then the tables disagree about the effect, and "
        "--match names takes the columns as they are."
        for source, rows in reversed_pairs.groupby("source", sort=False)
    ]


@contextmanager
def _recording() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", category=DeprecationWarning)  # no fault of the data
        yield caught
