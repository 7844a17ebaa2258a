"""A whole study, checked and ready to run."""

from dataclasses import dataclass
from typing import Any

from sims._common.errors import DataUnavailable, require, suggestion
from sims._plan.cells import Cell, build_cells
from sims._plan.methods import build_method, method_configs, presentation
from sims._plan.options import Options


@dataclass(frozen=True)
class Plan:
    config: dict[str, Any]
    options: Options
    cells: list[Cell]
    titles: dict[str, str]
    methods: dict[str, dict[str, str]]  # how each is shown
    reference: str
    notes: list[str]

    def outline(self) -> dict[str, Any]:
        """What the manifest keeps: enough to read the parts without building anything."""
        return {
            "settings": self.titles,
            "methods": self.methods,
            "reference": self.reference,
            "cells": [
                {
                    "setting": cell.setting,
                    "n_t": cell.n_t,
                    "axes": cell.axes,
                    "d_t": cell.dimensions[0],
                    "d_s": cell.dimensions[1],
                    "replicates": cell.replicates,
                    "work": cell.work(),
                }
                for cell in self.cells
            ],
        }


def make_plan(config: dict[str, Any], setting_name: str | None) -> Plan:
    """`setting_name` is the name of the setting's YAML file, unless the config is an experiment."""
    options = Options.from_config(config)
    methods = method_configs(config)
    cells, titles = [], {}
    notes: list[str] = []
    for name, node in _setting_configs(config, setting_name).items():
        defaults = node.get("method_defaults") or {}
        entries = {
            method: build_method(method, methods[method], defaults.get(method, {}))
            for method in methods
            if method not in (node.get("skip") or [])
        }
        try:
            if entries:
                cells += build_cells(name, node, config, entries)
                titles[name] = str(node.get("title") or name)
                remarks = getattr(cells[-1].entry.instance, "notes", [])
                notes += [f"Setting {name}. {remark}" for remark in remarks]
        except DataUnavailable as error:
            if not config["settings"]:
                raise
            notes.append(f"Left out. {error}")
    require(cells, "Nothing is left to run. " + " ".join(notes))
    if options.stopping.metric == "sse":
        require(all(cell.has_truth for cell in cells), "Real data has no SSE to stop by. Use mse.")

    reference = options.reference or ("lasso" if "lasso" in methods else next(iter(methods)))
    unknown = f"The reference {reference} is not among the methods."
    require(reference in methods, f"{unknown} {suggestion(str(reference), methods)}")
    shown = {name: presentation(name, node) for name, node in methods.items()}
    return Plan(config, options, cells, titles, shown, reference, notes)


def _setting_configs(config: dict[str, Any], name: str | None) -> dict[str, dict[str, Any]]:
    setting = config.get("setting") or {}
    if config["settings"]:
        extra = "An experiment brings its own settings. Change one as in settings.setting1.m=2."
        require(setting.keys() <= {"path"}, extra)
        return config["settings"]
    require(setting, "No setting is chosen. Try setting=setting1.")
    return {str(setting.get("name") or name): setting}
