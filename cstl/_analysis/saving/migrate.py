"""A saved model of an earlier format, as today's. No other module knows that there were any."""

from typing import Any

import numpy as np

from cstl._analysis.saving.migrated_trees import stored_forest
from cstl._io.options import as_texts

Content = dict[str, Any]


def upgraded(content: Content) -> Content:
    if content["format"] == 1:
        content = _from_format_1(content)
    if content["format"] <= 2:
        content = _from_format_2(content)
    return content


def _from_format_2(old: Content) -> Content:
    """It took a new row's −999 as a number, and marked a 0/1 response that was fitted as one."""
    response = {key: value for key, value in old["response"].items() if key != "is_zero_or_one"}
    reading = old["new_rows"]["reading"] | {"keep_codes": True}
    return old | {"response": response, "new_rows": old["new_rows"] | {"reading": reading}}


def _from_format_1(old: Content) -> Content:
    """Its families had no fitted parameters, it had no limits, and its terms were forests."""
    return old | {
        "family": {"name": old["response"]["family"]},
        "limits": None,
        "times": np.empty(0),
        "new_rows": _with_schema(old["new_rows"], old["response"]["name"], old["coding"]["levels"]),
        "terms": list(map(_forest_term, old["terms"])),
    }


def _with_schema(old: Content, response: str, levels: Content) -> Content:
    """Format 1 has the same facts as a schema, but as hints and in three places."""
    known = old["reading"]["known"]
    wanted = [*old["numbers"], *old["categories"], *as_texts(old["exposure"])]
    schema = {name: dict(known[name]) for name in wanted}
    for name, kind in old["converted"].items():
        schema[name]["kind"] = kind
    for name in old["categories"]:
        seen = known[name]["levels"]
        schema[name]["levels"] = [level for key, level in levels[name].items() if key in seen]
    return old | {"reading": old["reading"] | {"schema": schema, "response": response}}


def _forest_term(old: Content) -> Content:
    """It was one feature, with one slope for each column."""
    return old | {
        "function": stored_forest(old["function"], old["columns"].size),
        "slopes": old["slopes"][:, None],
        "level": np.array([old["level"]]),
    }
