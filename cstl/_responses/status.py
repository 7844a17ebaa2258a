"""The columns of survival data: a time, its status, and what Cox's model here cannot take."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from cstl._io.column import Column
from cstl._io.sheet import Part, Sheet
from cstl._messages import InputError, listed, require
from cstl._responses.labels import classes_in, place_among
from cstl._types import Flags, Floats

# All are matched with the words of a name or label, in lower case and with a space between.
_ENDPOINT = "os|pfs|dfs|rfs|dss|efs|dfi|pfi|ttp|tte"
_TIME_WORD = r"\w*time\w*|days?|weeks?|months?|years?|yrs?"
_TIME = re.compile(
    rf"(?<!per )\b({_TIME_WORD}|surv\w*|srv|durat\w*|follow\w*|tenure|spell|{_ENDPOINT}|fu|t|aval"
    r"|t?stop|exit)\b"
)
_EVENT = re.compile(
    r"\b(events?|dead|deaths?|died|deceased|expired|fatal|fail\w*|relaps\w*|recur\w*|progress\w*"
    r"|churn\w*|arrest\w*|observed|uncensored)\b"
)
_CENSORED = re.compile(r"\b(cens|censor\w*|cnsr)\b")
_ALIVE = re.compile(r"\b(alive|living|survived|survivors?|surviving)\b")
_NEGATION = re.compile(r"\b(no|non|not|without|free)\b")
_STATUS = re.compile(
    rf"(.*\b({_ENDPOINT}|vital|life|surv\w*|follow ?up|fu) ?)?status|fustat|delta|{_ENDPOINT}"
)
_ENTRY = re.compile(r"t?start|entry|enter|begin|left")
_EXIT = re.compile(rf"t?stop|exit|end|right|at|of|t|{_TIME_WORD}")
_NUMBERED_TIMES = {("t 0", "t 1"), ("t 1", "t 2"), ("time 0", "time 1"), ("time 1", "time 2")}


def status_column(sheet: Sheet, event: str) -> tuple[Column, str | None]:
    """The column of COLUMN or of COLUMN=VALUE, and the value that marks an event."""
    if sheet.names.matches(event) or "=" not in event:
        return sheet.column(event), None
    name, _, value = event.rpartition("=")
    return sheet.column(name), value


def events_of(part: Part, event: str, notes: list[str]) -> Floats:
    """1 where the event was seen, and 0 where the time is censored."""
    title, sheet, rows = part
    column, value = status_column(part.sheet, event)
    name, classes = column.name, classes_in(sheet, column, rows)
    if value is None and (value := _event_value(_words(name), classes)) is None:
        raise InputError(
            f"{title}: {name} has the values {listed(classes)}, and any may mean an event or a "
            "censored time. Name the value that marks an event, as in "
            f"--event {name}={classes[-1]}."
        )
    codes, labels = pd.factorize(column.labels[rows])
    events: Flags = np.array([place_among(label, [value]) == 0 for label in labels])[codes]
    notes.append(
        f"{title}: {events.sum()} of {events.size} rows had the event, where {name} is {value!r}. "
        "The other times are censored."
    )
    return events.astype(float)


def ask_if_censored(part: Part, response: str) -> None:
    """For a response of numbers whose family was not given."""
    sheet = part.sheet
    rows = part.rows
    column = part.sheet.column(response)
    if not (column.values[rows] >= 0).all():
        return
    time = _words(column.name)
    for other in sheet.columns:
        if other is not column and _is_status_of(_words(other.name), time):
            require(
                pd.Series(other.labels[rows]).nunique() not in (2, 3),
                f"Is {column.name} a censored time, with its status in {other.name}? If so, add "
                f"--family cox --event {other.name}. If it is a plain number, add --family "
                "gaussian.",
            )


def refuse_late_entry(part: Part, response: str, left_out: Collection[Column]) -> None:
    """Each row is at risk from time 0, so rows of (start, stop] would give wrong risk sets."""
    (title, sheet, rows), column = part, part.sheet.column(response)
    stop, stop_name = column.values[rows], _words(column.name)
    starts = sheet.values[rows]
    is_before = ((starts >= 0) & (starts <= stop[:, None])).all(axis=0) & (starts > 0).any(axis=0)
    for j in np.flatnonzero(is_before).tolist():
        if sheet.columns[j] in left_out or sheet.columns[j].is_in_schema:
            continue
        name = sheet.names[j]
        require(
            not (_are_ends_of_an_interval(_words(name), stop_name) or _chain(starts[:, j], stop)),
            f"{title}: {name} looks like the start of an interval that ends at "
            f"{column.name}. Late entry and predictors that change over time cannot be "
            "fitted, so give one row for each subject, followed from time 0. If the rows are such, "
            f"name {name} in --exclude, or keep it by giving its type in --schema.",
        )


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def _is_status_of(name: str, time: str) -> bool:
    if _CENSORED.search(name) or (name == "event" and time in ("y", "outcome", "response")):
        return True
    if not _TIME.search(time):
        return False
    endpoint = re.sub(rf"\b({_TIME_WORD})\b", "", time).strip()  # OS, of OS.time
    companions = {endpoint, f"{time} s", f"{time} status", f"{endpoint} status"} - {""}
    if name in companions or (time == "t" and name in ("e", "d")):
        return True
    return bool(_STATUS.fullmatch(name) or _EVENT.search(name) or _ALIVE.search(name))


def _event_value(name: str, classes: list[str]) -> str | None:
    """The value that marks an event, or None unless the name or the labels make it certain."""
    are_digits = all(label.isdigit() for label in classes)
    if name == "cnsr" and are_digits:  # CDISC's ADaM numbers the reasons for censoring from 1
        return "0"
    if len(classes) > 2:
        return None
    answers = {place_among(label, "01"): label for label in classes}
    if None not in answers:
        event = _event_answer(name, are_digits)
        return None if event is None else answers.get(event, str(event))
    signs = [_sign(_words(label)) for label in classes]
    return classes[int(np.argmax(signs))] if len(set(signs)) == 2 else None


def _event_answer(name: str, are_digits: bool) -> int | None:
    """Whether yes (1) or no (0) is the event, in a column of this name."""
    if _CENSORED.search(name) and are_digits:  # public data sets use it in both senses
        return None
    says_no_event = bool(_CENSORED.search(name) or _ALIVE.search(name))
    if says_no_event and (_EVENT.search(name) or re.search(r"\b[01]\b", name)):
        return None
    if _NEGATION.search(name.replace("free survival", "")) or name in ("surv", "survival"):
        return None
    return 0 if says_no_event else 1


def _sign(label: str) -> int:
    """1 if the label names an event, −1 if it names the lack of one, and 0 if it does not tell."""
    is_negated = bool(_NEGATION.search(label))
    if _CENSORED.search(label) or _ALIVE.search(label):
        return 1 if label.startswith(("no ", "non ", "not ")) else -1
    if label.startswith(("dead", "died")):  # as in "dead without disease"
        return 1
    return -1 if is_negated else int(bool(_EVENT.search(label)))


def _are_ends_of_an_interval(start: str, stop: str) -> bool:
    """As tstart and tstop, or age_at_entry and age_at_exit, but not age_at_entry and days."""
    if (start, stop) in _NUMBERED_TIMES or (start, stop) in (("time", "time 2"), ("t 0", "t")):
        return True
    of_start, of_stop = (
        {word for word in name.split() if not (_ENTRY.fullmatch(word) or _EXIT.fullmatch(word))}
        for name in (start, stop)
    )
    return any(map(_ENTRY.fullmatch, start.split())) and of_start <= of_stop


def _chain(start: Floats, stop: Floats) -> bool:
    """Whether nearly every interval that starts after 0 goes on from that of the row above."""
    is_later = (start[1:] > 0) & (start[1:] < stop[1:])
    return bool(is_later.sum() >= 5 and (start[1:] == stop[:-1])[is_later].mean() > 0.8)
