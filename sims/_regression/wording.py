"""What the axes of the built-in settings mean."""

from collections.abc import Collection

from sims._common.nodes import Node

_AXES = {
    "n_t": ("Target rows", "nₜ"),
    "d_s": ("Source features", "dₛ"),
    "m": ("Signals moved to other features", "m"),
    "h": ("Shift of the source's signals", "h"),
    **{kind: (f"{kind.title()} sources", kind) for kind in ("related", "permuted", "useless")},
}


def is_built_in(setting: Node) -> bool:
    return str(setting.get("_target_")).startswith("sims.settings.")


def is_sample_size(axis: str) -> bool:
    return axis == "n_t"


def axis_words(
    axis: str, axes: Collection[str], *, is_ours: bool, has_sources: bool
) -> tuple[str, str]:
    """Its meaning and its symbol. In a user's own setting, only the sample size is known."""
    if is_sample_size(axis) and not has_sources:
        return "Sample size", axis if "n" in axes else "n"
    if axis in _AXES and (is_ours or is_sample_size(axis)):
        return _AXES[axis]
    return "", axis.replace("_", " ")
