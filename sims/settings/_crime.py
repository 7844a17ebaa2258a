"""Communities and Crime Unnormalized, by Michael Redmond (doi:10.24432/C5PC8X, CC BY 4.0)."""

import hashlib
import http.client
import io
import tempfile
import urllib.request
import warnings
import zipfile
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from platformdirs import user_cache_path

import cstl
from sims._common.errors import DataUnavailable, UserError, check_whole, require, suggestion
from sims._contracts import Draw, Floats, Setting, Streams
from sims.settings._crime_columns import COLUMNS
from sims.settings._table import RepeatedSplits

_URL = "https://archive.ics.uci.edu/static/public/211/communities+and+crime+unnormalized.zip"
_FILE = "CommViolPredUnnormalizedData.txt"
_STATE, _PREDICTORS, _RESPONSE, _WIDTH = 1, range(5, 129), 145, len(COLUMNS)
_VALUES_DIGEST = "e7c9b37474312122"  # copies differ in their line ends, so the numbers are checked
_LARGE = 40  # communities
_TIMEOUT = 30  # seconds


class Crime(RepeatedSplits):
    """Violent crimes per head, in one state as the target and another as the source."""

    def __init__(
        self,
        *,
        path: str | None = None,
        url: str | None = None,
        target_value: str = "WA",
        source_value: str | None = "NJ",
        standardize: bool = True,
        test_fraction: float = 0.2,
    ) -> None:
        table = _read(_downloaded(url or _URL) if path is None else Path(str(path)))
        tables = cstl.Tables(
            table.iloc[:, [_STATE, *_PREDICTORS, _RESPONSE]],
            response=table.columns[_RESPONSE],
            split_by=table.columns[_STATE],
            target_value=target_value,
            source_value=source_value,
            pool=True,
        )
        super().__init__(tables, test_fraction, standardize)


class CrimeStates(Setting):
    """Some communities of one state, with other states as sources. The rest are the test.

    Only states with at least 40 communities take part, with the predictors that all of those
    have. Each domain is centred, the target by its training rows, and nothing is scaled.
    """

    def __init__(
        self,
        *,
        state: str,
        n_sources: int | None = 5,
        path: str | None = None,
        url: str | None = None,
    ) -> None:
        file = _downloaded(url or _URL) if path is None else Path(str(path))
        states = dict(
            _large_states(file.resolve(), file.stat().st_mtime_ns if file.exists() else 0)
        )
        hint = suggestion(str(state), states)
        require(state in states, f"{state} is no state with {_LARGE} communities. {hint}")
        self._target = states.pop(state)
        self._others = list(states.values())
        self._n_sources = (
            len(states) if n_sources is None else check_whole("n_sources", n_sources, 1)
        )
        require(self._n_sources <= len(states), f"There are only {len(states)} other states.")
        content = hashlib.sha256(np.vstack([self._target, *self._others]).tobytes()).hexdigest()
        self.fingerprint = [content, state, self._n_sources]

    def draw(self, n_t: int, streams: Streams) -> Draw:
        require(n_t < len(self._target), f"n_t must be below the state's {len(self._target)} rows.")
        rows = streams("split").permutation(self._target)
        rows -= rows[:n_t].mean(axis=0)
        chosen = streams("sources").permutation(len(self._others))[: self._n_sources]
        domains = (
            rows[:n_t],
            rows[n_t:],
            *(self._others[k] - self._others[k].mean(0) for k in chosen),
        )
        target, test, source, *further = ((d[:, :-1].copy(), d[:, -1].copy()) for d in domains)
        return Draw(target, source, test, further_sources=further)


@lru_cache(maxsize=1)  # each state's cell needs the whole file
def _large_states(path: Path, modified: int) -> dict[str, Floats]:
    """Each state's predictors, and then its response."""
    table = _read(path)
    table = table.iloc[:, [*_PREDICTORS, _RESPONSE]].set_index(table.iloc[:, _STATE])
    table = (
        table[table.iloc[:, -1].notna()].groupby(level=0).filter(lambda rows: len(rows) >= _LARGE)
    )
    return {state: rows.to_numpy() for state, rows in table.dropna(axis=1).groupby(level=0)}


def _read(path: Path) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):  # about columns that are not used
            table = cstl.read_table(path, names=COLUMNS)
    except ValueError as error:
        raise UserError(f"{error} Is it the crime file, with its {_WIDTH} columns?") from error
    width = table.shape[1]
    require(width == _WIDTH, f"{path} has {width} columns, but the crime file has {_WIDTH}.")
    return table


def _downloaded(url: str) -> Path:
    cached = user_cache_path("cstl") / _FILE
    if cached.exists():
        return cached
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            archive = zipfile.ZipFile(io.BytesIO(response.read()))
        members = {Path(name).name: name for name in archive.namelist()}
        require(_FILE in members, f"the archive holds no {_FILE}")
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
            draft = Path(folder, _FILE)
            draft.write_bytes(archive.read(members[_FILE]))
            require(_digest(_read(draft)) == _VALUES_DIGEST, "its numbers are not the known ones")
            draft.replace(cached)
    except (OSError, ValueError, zipfile.BadZipFile, http.client.HTTPException) as error:
        raise DataUnavailable(
            f"The crime data could not be downloaded ({error}). Get {_URL}, unpack it, "
            f"and add setting.path={_FILE} to the command."
        ) from error
    return cached


def _digest(table: pd.DataFrame) -> str:
    values = np.nan_to_num(table.iloc[:, [*_PREDICTORS, _RESPONSE]].to_numpy(), nan=-1.0)
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16]
