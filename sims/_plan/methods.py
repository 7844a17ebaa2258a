"""The methods of a config."""

import re
from typing import Any

from sims._common.errors import UserError, require
from sims._plan.entry import Entry, build, identify
from sims.methods._regressor import Regressor

_PRESENTATION = ("label", "colour", "remark")


def method_configs(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    methods = config.get("method")
    require(methods, "No method is chosen. Try 'method=[lasso,cstl]'.")
    require(
        isinstance(methods, dict) and all(isinstance(node, dict) for node in methods.values()),
        "A method's keys belong under its name, in its YAML file and as in method.cstl.a=3.",
    )
    return dict(config["method"])


def presentation(name: str, node: dict[str, Any]) -> dict[str, str]:
    colour = str(node.get("colour") or "#000000")
    require(re.fullmatch("#[0-9a-fA-F]{6}", colour), f"Method {name}: colour must be '#RRGGBB'.")
    return {"label": name} | {key: str(node[key]) for key in _PRESENTATION if node.get(key)}


def build_method(name: str, node: dict[str, Any], defaults: dict[str, Any]) -> Entry:
    """`defaults` are the setting's values for keys that the method leaves null."""
    config = {key: value for key, value in node.items() if key not in _PRESENTATION}
    config |= {key: value for key, value in defaults.items() if config.get(key) is None}
    method = build(f"Method {name}", config)
    if hasattr(method, "get_params") and hasattr(method, "predict"):
        try:
            method = Regressor(method)
        except ValueError as error:
            raise UserError(f"Method {name}: {error}") from error
    require(hasattr(method, "fit"), f"Method {name}: {config['_target_']} has no fit(draw, seed).")
    return identify(method, name, config)
