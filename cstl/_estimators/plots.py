"""Figures of a fitted model. Only this module imports matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cstl._types import Floats


def plot_links(links: pd.DataFrame, ax: Axes | None) -> Axes:
    links = links.sort_values("target_coef", ascending=False, kind="stable")
    if "source_name" in links:
        links["source"] = links["source_name"].astype(str) + ": " + links["source"].astype(str)
    sides = [pd.factorize(links[side]) for side in ("target", "source")]
    if ax is None:
        height = 1.5 + 0.25 * max(len(names) for _, names in sides)
        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    heights = []
    for x, (codes, names) in enumerate(sides):
        position = 1 - (np.arange(len(names)) + 0.5) / max(len(names), 1)
        heights.append(position[codes])
        for name, y in zip(names, position, strict=True):
            align, shift = ("left", 0.03) if x else ("right", -0.03)
            ax.text(x + shift, y, name, ha=align, va="center", parse_math=False)
    strengths = links.get("probability", np.ones(len(links)))
    for left, right, coef, strength in zip(*heights, links["target_coef"], strengths, strict=True):
        colour = "#0072B2" if coef > 0 else "#D55E00"
        ax.plot([0, 1], [left, right], "o-", color=colour, alpha=0.8 * strength, ms=4, lw=1)
    ax.set(xlim=(-0.8, 1.8), ylim=(0, 1), yticks=[])
    ax.set_xticks([0, 1], ["Target", "Source"])
    ax.set_title(
        "Shared coefficients (blue: positive, red: negative)" if len(links) else "No links"
    )
    ax.spines[:].set_visible(False)
    return ax


def plot_bic(
    bic: Floats, lambda0: Floats, lambda1: Floats, chosen: tuple[float, float], ax: Axes | None
) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    image = ax.imshow(np.ma.masked_invalid(bic), aspect="auto", cmap="viridis_r")
    ax.figure.colorbar(image, ax=ax, label="BIC (blank: the fit interpolates)")
    column = np.argmax(lambda1 == chosen[1])
    row = np.argmax(lambda0 == chosen[0])
    ax.plot(column, row, "*", color="white", markeredgecolor="black", markersize=16)
    ax.set_xticks(range(lambda1.size), [f"{value:.2g}" for value in lambda1])
    ax.set_yticks(range(lambda0.size), [f"{value:.2g}" for value in lambda0])
    ax.set(xlabel="Fusion penalty λ1", ylabel="Sparsity penalty λ0")
    ax.invert_xaxis()
    return ax
