"""Figures of the coefficients: where they are few, and for real data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sims._contracts import Floats
from sims._regression.columns import COEFFICIENTS
from sims._report.drawing import MOST_DRAWN, NOMINAL, Picture, draw_boxes, panels, set_title
from sims._report.study import Section
from sims._store.manifest import CellOutline
from sims._store.tables import read_table

_FEW = 9  # features in a domain
_SHOWN = 40  # features of real data


def coefficient_figures(section: Section) -> Iterator[Picture]:
    study = section.studies[0]
    data = study.manifest.data.get(section.setting)
    if isinstance(data, dict) and "separate_lassos" in data:
        yield _separate_lassos(section, data["separate_lassos"])
    cell = study.cells(section.setting)[0]
    if max(cell.features, cell.source_features) > _FEW or not section.has("sse"):
        return
    columns = [*section.keys, "replicate", "method"]
    columns += [
        f"{true}{name}_{part}"
        for true in ("", "true_")
        for name in ("beta", "theta")
        for part in ("index", "value")
    ]
    fits = pd.concat(
        read_table(
            s.folder,
            COEFFICIENTS,
            columns=columns,
            filters=[("setting", "==", section.setting), ("replicate", "<", MOST_DRAWN)],
        )
        for s in section.studies
    )
    levels = cell.levels
    for key, level in levels.items():
        fits = fits[(fits[key] == level) | (fits[key] == str(level))]
    fits = fits.dropna(subset=["beta_index", "true_beta_index"]).drop_duplicates(
        ["replicate", "method"]
    )
    fits = fits.merge(section.results.loc[section.compared, [*section.keys, "replicate", "method"]])
    where = section.describe(levels)
    if len(fits):
        yield _coefficient_boxes(section, fits, cell.features, where)
    if len(fits := fits.dropna(subset=["theta_index", "true_theta_index"])):
        yield _distances(section, fits, cell, where)


def _dense(fits: pd.DataFrame, vector: str, size: int) -> Floats:
    dense = np.zeros((len(fits), size))
    for row, index, value in zip(
        dense, fits[f"{vector}_index"], fits[f"{vector}_value"], strict=True
    ):
        row[index] = value
    return dense


def _coefficient_boxes(section: Section, fits: pd.DataFrame, d_t: int, where: str) -> Picture:
    figure, axes = panels(d_t)
    by_method = {
        section.styles[method]: _dense(rows, "beta", d_t)
        for method, rows in fits.groupby("method", sort=False)
    }
    truth = _dense(fits, "true_beta", d_t).mean(axis=0)
    for j, ax in enumerate(axes):
        draw_boxes(ax, {style: estimates[:, j] for style, estimates in by_method.items()})
        ax.axhline(truth[j], **NOMINAL)
        ax.set_title(f"β{j + 1}")
    axes[0].set_ylabel("Estimate")
    caption = f"The estimated coefficients at {where}. Dashed lines mark the truth."
    return Picture(f"{section.name}_coefficients", caption, figure)


def _distances(section: Section, fits: pd.DataFrame, cell: CellOutline, where: str) -> Picture:
    d_t, d_s = cell.features, cell.source_features

    def mean_distance(rows: pd.DataFrame, kind: str = "") -> Floats:
        beta = _dense(rows, f"{kind}beta", d_t)
        theta = _dense(rows, f"{kind}theta", d_s)
        return np.abs(beta[:, :, None] - theta[:, None, :]).mean(axis=0)

    maps = [("Truth", mean_distance(fits, "true_"))] + [
        (section.styles[method].label, mean_distance(rows))
        for method, rows in fits.groupby("method", sort=False)
    ]
    largest = max(distance.max() for _, distance in maps) or 1.0
    figure, axes = panels(len(maps), width=max(3.5, 0.55 * d_s), height=max(2.8, 0.4 * d_t))
    for ax, (title, distance) in zip(axes, maps, strict=True):
        image = ax.imshow(distance, vmin=0, vmax=largest, cmap="cividis", aspect="auto")
        for (j, k), value in np.ndenumerate(distance):
            ink = "white" if value < 0.6 * largest else "black"
            ax.text(k, j, f"{value:.3f}"[:5], ha="center", va="center", color=ink, size=9)
        ax.set_xticks(range(d_s), [f"θ{k + 1}" for k in range(d_s)])
        ax.set_yticks(range(d_t), [f"β{j + 1}" for j in range(d_t)])
        set_title(ax, [title])
        ax.grid(visible=False)
    figure.colorbar(image, ax=axes, label="Mean |βj − θl|")
    caption = f"Distances between target and source coefficients at {where}, beside the truth."
    return Picture(f"{section.name}_distances", caption, figure)


def _separate_lassos(section: Section, fits: dict[str, dict[str, float]]) -> Picture:
    coefs = pd.DataFrame(fits, dtype=float).fillna(0.0)
    coefs = coefs.loc[coefs.abs().max(axis=1).nlargest(_SHOWN).index]
    coefs = coefs.sort_values(["target", "source"])
    figure, (ax,) = panels(1, width=8, height=1 + 0.24 * len(coefs))
    for domain, colour, marker in (("target", "#332288", "o"), ("source", "#999933", "s")):
        heights = np.flatnonzero(coefs[domain])
        ax.hlines(heights, 0, coefs[domain].iloc[heights], color=colour, linewidth=1)
        ax.plot(coefs[domain].iloc[heights], heights, marker, color=colour, label=domain.title())
    ax.axvline(0, color="#555555", linewidth=1)
    ax.set_yticks(range(len(coefs)), [name[:40] for name in coefs.index], size=9)
    ax.set_xlabel("Coefficient, on the scale on which the domains are compared")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    caption = (
        f"A separate Lasso on all rows of each domain: non-zero coefficients, at most {_SHOWN}."
    )
    return Picture(f"{section.name}_lassos", caption, figure)
