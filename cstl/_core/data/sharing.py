"""The rule of sharing: whatever is saved of a source rests on at least five of its rows."""

from collections.abc import Iterable

import numpy as np

from cstl._types import Floats, Ints

LEAST_ROWS = 5
_BLOCK = 2**18  # cells
_RUN = 64  # rows


class Confidential(str):
    """A note that quotes a source's cells. The terminal shows it, and files get `public`."""

    public: str


def confidential(text: str, public: str) -> Confidential:
    note = Confidential(text)
    note.public = public
    return note


def shareable(notes: Iterable[str]) -> list[str]:
    texts = (note.public if isinstance(note, Confidential) else note for note in notes)
    return list(dict.fromkeys(texts))


def averaged_ends(X: Floats) -> Floats:
    """For each column, the mean of its five lowest values, and below it that of its highest."""
    count = min(LEAST_ROWS, len(X))
    ends = np.empty((2, X.shape[1]))
    low, high = _near_ends(X) if len(X) > _RUN**2 else (X, X)
    step = 1 + _BLOCK // len(low)
    for start in range(0, X.shape[1], step):
        block = slice(start, start + step)
        ends[0, block] = _mean(np.sort(low[:, block].T)[:, :count])
        ends[1, block] = _mean(np.sort(high[:, block].T)[:, -count:])
    return ends


def _near_ends(X: Floats) -> tuple[Floats, Floats]:
    """Fewer values of each column that hold its five lowest, and fewer that hold its five highest.

    The five lowest lie in the five runs of rows whose minima are lowest.
    """
    whole = len(X) - len(X) % _RUN
    runs = X[:whole].reshape(-1, _RUN, X.shape[1])

    def leading(keys: Floats) -> Floats:
        chosen = np.argpartition(keys, LEAST_ROWS, axis=0)[:LEAST_ROWS]
        return np.vstack([*np.take_along_axis(runs, chosen[:, None], axis=0), X[whole:]])

    return leading(runs.min(axis=1)), leading(-runs.max(axis=1))


def upper_bound(values: Floats) -> float:
    """The mean of the five highest plus twice their standard deviation.

    By Samuelson's inequality no value lies above that.
    """
    highest = np.sort(values)[-LEAST_ROWS:]
    return float(highest.mean() + 2 * highest.std(ddof=min(1, highest.size - 1)))


def averaged_quantiles(column: Floats, levels: Floats) -> Floats:
    """Each is a value that five rows have, or else the mean of a run of five or more.

    The runs do not overlap, as the difference of two that did would reveal cells.
    """
    ordered = np.sort(column)
    places = np.round(levels * (ordered.size - 1)).astype(int)
    run_of_row = runs_of(ordered.size)
    means = np.bincount(run_of_row, ordered) / np.bincount(run_of_row)
    cells = ordered[places]
    n_equal = np.searchsorted(ordered, cells, "right") - np.searchsorted(ordered, cells, "left")
    return np.sort(np.where(n_equal >= LEAST_ROWS, cells, means[run_of_row[places]]))


def runs_of(count: int) -> Ints:
    """For so many ordered values, the run of five or more to which each belongs."""
    return np.arange(count) * max(count // LEAST_ROWS, 1) // count


def averaged_medians(X: Floats) -> Floats:
    """For each column, the mean of its five middle values. Each has so many beside its gaps."""
    first = (np.count_nonzero(~np.isnan(X), axis=0) - LEAST_ROWS) // 2
    middle = np.take_along_axis(np.sort(X, axis=0), first + np.arange(LEAST_ROWS)[:, None], axis=0)
    return _mean(middle.T)


def _mean(rows: Floats) -> Floats:
    """Of each row, and exact where its values are equal."""
    return rows[:, 0] + (rows - rows[:, :1]).mean(axis=1)
