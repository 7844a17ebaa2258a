"""Testing a plan's settings, methods and metrics against the contract, on one cell of each setting.

Run as a script, this module stands for an actor: a new process that has only what travels.
"""

import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from sims._common.console import say, show
from sims._common.errors import require
from sims._common.replicates import (
    draw_replicate,
    fit_seed,
    global_seed,
    globals_restored,
    globals_were_used,
    seed_globals,
)
from sims._contracts import Draw, NotApplicable, Streams
from sims._estimates.checking import checked, completed
from sims._estimates.measuring import as_number
from sims._estimates.storing import from_row, to_row
from sims._execution.tasks import Catalog
from sims._plan.cells import Cell
from sims._plan.loading import importing
from sims._plan.plan import Plan

_CHECKS = (
    "valid result",
    "same for the same seed",
    "no global randomness",
    "draw unchanged",
    "travels",
)
_VALID, _REPEATS, _OWN_SEED, _UNCHANGED, _TRAVELS = _CHECKS


def check_plug_ins(plan: Plan) -> None:
    """Print a table, and raise UserError if any check fails."""
    catalog = Catalog.of(plan)
    found: dict[str, dict[str, str | None]] = {}
    here: dict[str, Any] = {}
    travelling = {}
    with importing(catalog.sources), globals_restored(), warnings.catch_warnings(action="ignore"):
        for name, key, call, arguments in _trials(plan, here):
            found[name] = {}
            with suppress(NotApplicable):
                plug_in = pickle.loads(catalog.plug_ins[key].pickle)
                found[name], here[name] = _tested(partial(call, plug_in), arguments)
                if found[name][_VALID] is None:
                    travelling[name] = key, call, arguments[0]
    for name, there in _in_new_process(catalog, travelling).items():
        is_same = _same(there, here[name]) or found[name][_REPEATS]
        other = "gives another result in a new process"
        found[name][_TRAVELS] = (
            str(there) if isinstance(there, Exception) else None if is_same else other
        )

    marks = [
        {"plug-in": name}
        | {c: "–" if c not in own else "FAILS" if own[c] else "ok" for c in _CHECKS}
        for name, own in found.items()
    ]
    show("Checks", pd.DataFrame(marks))
    faults = [f"{name} {fault}." for name, own in found.items() for fault in own.values() if fault]
    require(not faults, "\n".join(["The contract is broken.", *faults]))
    say("\nAll is well.")


def _trials(plan: Plan, results: dict[str, Any]) -> Iterator[tuple[str, str, Any, list[Any]]]:
    """Each plug-in's name and key, how to call it, and two sets of arguments.

    `results` has those of the earlier ones by the time that a later one is made.
    """
    cells: dict[str, Cell] = {cell.setting: cell for cell in reversed(plan.cells)}
    for setting, cell in reversed(cells.items()):
        streams = [Streams(cell.seed, replicate) for replicate in (0, 1)]
        yield (
            f"Setting {setting}",
            cell.entry.key,
            _draw,
            [(cell.n_t, s, global_seed(s)) for s in streams],
        )
        if results[f"Setting {setting}"] is None:
            continue
        draws = [(draw_replicate(cell.entry.instance, cell.n_t, s), fit_seed(s)) for s in streams]
        where, fits = f" on {setting}" * (len(cells) > 1), []
        for method, entry in cell.methods.items():
            yield f"Method {method}{where}", entry.key, _fit, draws
            if row := results.get(f"Method {method}{where}"):
                fits.append(row)
        for name, metric in plan.metrics.items() if fits else ():
            arguments = [(row, *draws[0]) for row in (fits[0], fits[-1])]
            yield f"Metric {name}{where}", metric.entry.key, _measure, arguments


def _draw(setting: Any, n_t: int, streams: Streams, seed: int) -> Draw:
    return draw_replicate(setting, n_t, streams)


def _fit(method: Any, draw: Draw, seed: int) -> Any:
    estimate = checked(method.fit(draw, seed), draw)
    return to_row(estimate, draw) | {"converged": estimate.converged}


def _measure(metric: Any, row: Any, draw: Draw, seed: int) -> float | None:
    return as_number(metric(completed(from_row(row, draw), draw), draw))


def _tested(call: Callable[..., Any], arguments: list[Any]) -> tuple[dict[str, str | None], Any]:
    """By check, the fault or None, and the first result. The seed is the last argument.

    Another call comes between the two that are compared, to show any state that is kept.
    """
    results, uses_globals, changes = [], False, False
    for given in (arguments[0], arguments[1], arguments[0]):
        own = [replace(deepcopy(a)) if isinstance(a, Draw) else a for a in given]  # read-only again
        seed_globals(given[-1])
        try:
            results.append(deepcopy(call(*own)))
        except NotApplicable:
            raise
        except (Exception, SystemExit) as error:
            fault = f"raises {type(error).__name__}: {str(error).rstrip('.')}"
            if "read-only" in fault:
                return {_VALID: fault, _UNCHANGED: "writes into arrays that it must copy"}, None
            return {_VALID: fault}, None
        uses_globals |= globals_were_used(given[-1])
        changes |= not _same(own, list(given))
    faults = {
        _VALID: (False, ""),
        _REPEATS: (not _same(results[0], results[2]), "gives another result for the same seed"),
        _OWN_SEED: (uses_globals, "uses np.random or random, and not the seed that it is given"),
        _UNCHANGED: (changes, "changes the draw"),
    }
    return {check: fault if fails else None for check, (fails, fault) in faults.items()}, results[0]


def _same(left: Any, right: Any) -> bool:
    """To rounding."""
    if isinstance(left, Draw) and isinstance(right, Draw):
        return _same(vars(left), vars(right))
    if isinstance(left, dict) and isinstance(right, dict):
        keys = left.keys() - {"details"}  # which may hold a time
        return left.keys() == right.keys() and all(_same(left[key], right[key]) for key in keys)
    with suppress(TypeError, ValueError):
        a, b = np.asarray(left, float), np.asarray(right, float)
        return a.shape == b.shape and np.allclose(a, b, 1e-7, 1e-12, equal_nan=True)
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    return repr(left) == repr(right) or (type(left) is type(right) and " at 0x" in repr(left))


def _in_new_process(catalog: Catalog, calls: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "calls")
        path.write_bytes(pickle.dumps((catalog, cloudpickle.dumps(calls))))
        done = subprocess.run(
            [sys.executable, "-Pm", __name__, path], capture_output=True, text=True
        )
        if done.returncode:
            cause = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
            return dict.fromkeys(calls, RuntimeError(f"ends a new process ({cause})"))
        with importing(catalog.sources):
            return pickle.loads(path.read_bytes())


def _serve(path: Path) -> None:
    catalog, calls = pickle.loads(path.read_bytes())
    results: dict[str, Any] = {}
    with importing(catalog.sources):
        for name, (key, call, arguments) in pickle.loads(calls).items():
            try:
                plug_in = pickle.loads(catalog.plug_ins[key].pickle)
                seed_globals(arguments[-1])
                results[name] = call(plug_in, *arguments)
            except Exception as error:
                results[name] = RuntimeError(
                    f"fails in a new process ({type(error).__name__}: {error})"
                )
        path.write_bytes(cloudpickle.dumps(results))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
