"""Folders in the formats 1 to 3, as today's. No other module knows that they exist.

Nothing is rewritten. A manifest is converted in memory when it is read, and so is each part. A
series of an earlier format has no record of its conditions, and the review adopts it once.
"""

import hashlib
import re
from collections.abc import Collection, Iterable, Sequence
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sims._common.digests import digest
from sims._contracts import Draw
from sims._plugins.copying import ReferringUnpickler
from sims._plugins.modules import SourceFile
from sims._plugins.pickling import empty_cache, global_generator, unsealed
from sims._regression.revisions import REVISIONS
from sims._store.schema import DIFFERED, FORMAT_VERSION, MARKS, PART_SCHEMA, WITHDRAWN, Row

_NO_EFFECT = "measured"  # a mark that adds no metric
_LACKS = "It was stored in format 1, without its intercept, predictions or intervals. Refit it."
_NEEDED = ["work", "replicate", "status", "error", "draw", "intercept", "outputs", "sse", "mse"]
_NEEDED += ["selected", "support_precision", "support_recall"]
_FORMAT3_WORK = re.compile(r"([0-9a-f]{20}-[0-9a-f]{20})-([0-9a-f]{6})[0-9a-f]{8}")


def upgraded_manifest(old: dict[str, Any]) -> dict[str, Any]:
    if old["format_version"] == FORMAT_VERSION:
        return old
    if "jobs" in old:
        return {"kind": old["kind"], "jobs": list(map(_job, old["jobs"])), "notes": old["notes"]}
    outline = _outline(old)
    names = (old.get("published") or {}).get("names") or {"metrics": outline["metrics"]}
    labels = {name: shown["label"] for name, shown in names.get("summaries", {}).items()}
    code = old.get("code", {})
    return {
        "config": old["config"],
        "versions": old["versions"],
        "notes": old["notes"],
        "import_paths": old.get("folders", []),
        "plan": outline,
        "history": _history(old),
        "code": {key: code[key] for key in ("version", "files", "modules") if key in code},
        "data": old["data"],
        "published": {
            "state": "",
            "problems": old.get("problems", []),
            "names": names | {"summaries": labels},
        },
    }


def _job(old: dict[str, Any]) -> dict[str, Any]:
    name = old["folder"].removeprefix("../")
    return old | {"folder": name, "is_beside": name != old["folder"]}


def _outline(old: dict[str, Any]) -> dict[str, Any]:
    plan, config = old["plan"], old["config"]
    asked = config.get("estimands")
    return {
        "seed": config["seed"],
        "title": config.get("title"),
        "titles": plan["settings"],
        "cells": [_cell(cell, old) for cell in plan["cells"]],
        "methods": {
            name: {("levels" if key == "axes" else key): value for key, value in shown.items()}
            | {"knows_truth": name == "oracle"}
            for name, shown in plan["methods"].items()
        },
        "reference": plan["reference"],
        "compare": plan.get("compare", "common"),  # the only rule of formats 1 and 2
        "metrics": plan.get("metrics", {}),
        "figures": plan.get("figures", []),
        "headlines": plan.get("headlines", {}),
        "asked_estimands": asked if isinstance(asked, list | None) else [asked],
    }


def _cell(cell: dict[str, Any], old: dict[str, Any]) -> dict[str, Any]:
    merged, config = old["plan"].get("merged", {}), old["config"]
    target = (config["settings"].get(cell["setting"]) or config["setting"])["_target_"]
    pickle = old.get("code", {}).get("objects", {}).get(_cell_name(cell))
    if old["format_version"] == 2 and " " in target:
        pickle = f"{target.split()[-1]}.pickle"
    further: dict[str, list[str]] = {work: [] for work in cell["work"].values()}
    for other, first in merged.items():
        further.get(first, []).append(other)
    return {
        "setting": cell["setting"],
        "levels": {"n_t": cell["n_t"], **cell["axes"]},
        "features": cell["d_t"],
        "source_features": cell["d_s"],
        "replicates": cell["replicates"],
        "works": {method: [work, *further[work]] for method, work in cell["work"].items()},
        "pickle": pickle,
    }


def _cell_name(cell: dict[str, Any]) -> str:
    levels = {"n_t": cell["n_t"], **cell["axes"]}
    texts = (f"{k}={v:.12g}" if type(v) is float else f"{k}={v}" for k, v in levels.items())
    return " ".join([cell["setting"], *texts])


def _history(old: dict[str, Any]) -> dict[str, Any]:
    contents = old.get("contents", {})
    works: dict[str, Any] = {
        cell: {m: [] for m in methods} for cell, methods in contents.get("cells", {}).items()
    }
    latest = {_cell_name(cell): cell["work"] for cell in old["plan"]["cells"]}
    for cell, by_method in ((old.get("former") or {}).get("works", {}) | latest).items():
        works.setdefault(cell, {}).update({m: [[work]] for m, work in by_method.items()})
    for cell, by_method in old.get("history", {}).get("works", {}).items():
        works.setdefault(cell, {}).update(by_method)
    return {
        "works": works,
        "metrics": list(
            dict.fromkeys([*contents.get("metrics", []), *old["plan"].get("metrics", {})])
        ),
        "commands": old.get("commands", []),
        "versions": [*old["earlier_versions"], old["versions"]],
    }


def upgraded_part(file: Any, columns: list[str]) -> pa.Table:
    """These columns of a Parquet file, in whichever format it was written."""
    stored = file.schema_arrow.names
    if "subject" in stored:
        return file.read(columns, use_threads=False).select(columns)
    old = file.read([n for n in dict.fromkeys(columns + _NEEDED) if n in stored], use_threads=False)
    table = {name: old[name] for name in old.column_names}
    for name in {*columns, *_NEEDED} - set(table):
        kind = PART_SCHEMA.field(name).type if name in PART_SCHEMA.names else pa.float64()
        table[name] = pa.nulls(len(old), kind)

    if "values" in stored and "values" in table:
        table["values"] = _with_all_parts(table["values"].combine_chunks())

    status, nothing = table["status"], pa.scalar(None, pa.string())
    is_mark = pc.is_in(status, pa.array(MARKS))
    # A mark had its subject in `error`. That of a fit is format 2's checksum of its draw.
    table["subject"] = pc.if_else(is_mark, table["error"], pc.cast(table["draw"], pa.string()))
    table["subject"] = pc.if_else(pc.equal(status, DIFFERED), table["work"], table["subject"])
    table["status"] = pc.if_else(pc.equal(status, "adopted"), _NO_EFFECT, status)
    withdraws_all = pc.and_(pc.equal(status, WITHDRAWN), pc.less(table["replicate"], 0))
    table["replicate"] = pc.if_else(withdraws_all, np.iinfo(np.int64).max, table["replicate"])
    is_bare = pc.and_(table["intercept"].is_null(), table["outputs"].is_null())
    table["lacks"] = pc.if_else(pc.and_(is_bare, pc.equal(status, "ok")), _LACKS, nothing)
    if "deviance" not in stored:  # format 1 had only continuous responses
        table["deviance"] = table["mse"]
    if "fdp" not in stored:
        knows_truth = pc.or_(table["sse"].is_valid(), table["support_recall"].is_valid())
        selects_none = pc.and_(knows_truth, pc.equal(table["selected"], 0))
        fdp = pc.subtract(1.0, table["support_precision"])
        table["fdp"], table["power"] = pc.if_else(selects_none, 0.0, fdp), table["support_recall"]
    return pa.table({name: table[name] for name in columns})


def _with_all_parts(values: pa.ListArray) -> pa.ListArray:
    """Format 3 had no degrees of freedom, p-values, nulls or errors of truths."""
    entries = values.values
    kind = PART_SCHEMA.field("values").type.value_type
    stored = {field.name: entries.field(field.name) for field in entries.type}
    parts = [stored.get(field.name, pa.nulls(len(entries), field.type)) for field in kind]
    whole = pa.StructArray.from_arrays(parts, fields=list(kind))
    return pa.ListArray.from_arrays(values.offsets, whole, mask=values.is_null())


def former_revisions(names: Iterable[str]) -> dict[str, str]:
    """Those of the built-in plug-ins, for fits that have no record of their conditions."""
    return {name: "1" for name in names if name in REVISIONS}


def former_works(cell: str, method: str, latest: Sequence[str], stored: Sequence[str]) -> list[str]:
    """Which of the `stored` series, from the oldest to the newest, were this method's in this cell.

    Those that an edit had already superseded are left out, as a sample might not show that edit.
    """
    owner = digest(cell, method, length=6)
    matches = filter(None, map(_FORMAT3_WORK.fullmatch, stored))
    keys = {match[0]: match[1] for match in matches if match[2] == owner}
    wanted = {keys[work] for work in latest if work in keys} if latest else list(keys.values())[-1:]
    return list(
        dict.fromkeys([*latest, *(work for work in reversed(keys) if keys[work] in wanted)])
    )


def nameless_works(stored: Collection[str]) -> list[str]:
    """The series whose names do not tell whose they are. Only a replay can."""
    return [work for work in stored if work.count("-") == 1]


def saw_draw(row: Row, draw: Draw) -> bool:
    """For a fit without a checksum. Format 2 had one of a part of the draw, and format 1 none."""
    if row["subject"] is None or draw.target is None:
        return True
    samples = [draw.target, *draw.sources, *([] if draw.test is None else [draw.test])]
    parts = [part for X, y in samples for part in (y.ravel(), X[:, 0], X[:, -1], X[-1])]
    values = np.concatenate(parts if draw.beta is None else [*parts, draw.beta])
    checksum = np.abs(values) @ (2 + np.cos(np.arange(values.size) + np.signbit(values)))
    return bool(np.isclose(checksum, float(row["subject"]), 1e-9, 0))


def has_key_of(
    work: str,
    setting: str,
    identity: Any,
    levels: dict[str, Any],
    seed: int,
    sources: list[SourceFile],
) -> bool:
    """Whether fits in format 1, which no run has replayed since, are of this very setting."""
    if not nameless_works([work]):
        return True
    if isinstance(identity, dict):
        axes = {axis: level for axis, level in levels.items() if axis != "n_t"}
        identity = identity | {k: float(v) if type(v) is int else v for k, v in axes.items()}
    texts = [(file.name, hashlib.sha256(file.text).hexdigest()) for file in sources]
    key = digest(digest(setting, identity, texts, length=20), levels["n_t"], seed, length=20)
    return work.startswith(key)


def stored_setting(content: bytes, parameters: dict[str, Any]) -> Any:
    """The setting in a file of settings/. Format 2 kept the class if the config had parameters."""
    stored = unsealed(content, _Unpickler)
    if isinstance(stored, tuple):  # format 3 kept its generators beside it
        return stored[0]
    return stored(**parameters) if isinstance(stored, type) else stored


class _EarlierDraw(Draw):
    """A setting of an earlier format may hold a draw, which then had fewer fields."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"truth": {}, "null": {}, "truth_se": {}} | state)


class _Unpickler(ReferringUnpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module == "sims._common.copying":
            return {
                "_global_generator": global_generator,
                "_empty_cache": empty_cache,
                "_member": lambda owner, member: attrgetter(member)(import_module(owner)),
            }[name]
        if (module, name) == ("sims._contracts", "Draw"):
            return _EarlierDraw
        return super().find_class(module, name)
