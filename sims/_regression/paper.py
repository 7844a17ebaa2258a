"""The table of Setting 4 in the paper of Jiang, Jiang and Jin, beside a study's own."""

from collections.abc import Iterator
from dataclasses import replace

from sims._report.measures import built_in_measure
from sims._report.study import Section
from sims._report.table import DASH, PrintedTable
from sims._report.tabulating import Layout, tabulate

_METHODS = ("lasso", "translasso", "transglm", "cstl", "oracle")
_SETTING = {"_target_": "sims.settings.ShiftedSignals", "h": 0.5, "n_s": 500, "d": 600}
_FREE_KEYS = ("title", "name", "axes", "d_s", "n_t", "replicates", "skip")
# Means over 100 replicates, by (n_t, d_s).
_PUBLISHED: dict[str, dict[tuple[int, int], tuple[float | None, ...]]] = {
    "sse": {
        (200, 550): (0.16117, None, None, 0.05155, 0.00140),
        (200, 600): (0.16117, 0.11230, 0.15679, 0.05309, 0.00152),
        (200, 650): (0.16117, None, None, 0.04995, 0.00170),
        (300, 550): (0.09252, None, None, 0.00986, 0.00097),
        (300, 600): (0.09252, 0.06649, 0.09746, 0.01007, 0.00098),
        (300, 650): (0.09252, None, None, 0.00953, 0.00093),
        (400, 550): (0.07087, None, None, 0.00419, 0.00062),
        (400, 600): (0.07087, 0.05090, 0.07235, 0.00298, 0.00064),
        (400, 650): (0.07087, None, None, 0.00272, 0.00057),
    },
    "mse": {
        (200, 550): (1.17488, None, None, 1.04645, 0.99677),
        (200, 600): (1.17488, 1.09118, 1.18005, 1.04512, 0.99739),
        (200, 650): (1.17488, None, None, 1.04824, 0.99798),
        (300, 550): (1.09135, None, None, 1.00374, 0.99874),
        (300, 600): (1.09135, 1.04508, 1.09985, 1.00486, 0.99779),
        (300, 650): (1.09135, None, None, 1.00386, 0.99797),
        (400, 550): (1.07342, None, None, 0.99916, 0.99624),
        (400, 600): (1.07342, 1.03716, 1.07555, 0.99782, 0.99528),
        (400, 650): (1.07342, None, None, 0.99889, 0.99574),
    },
}


def paper_tables(section: Section) -> Iterator[PrintedTable]:
    """The paper's tables, or None unless the section's setting is the paper's, unchanged."""
    if {k: v for k, v in section.config.items() if k not in _FREE_KEYS} != _SETTING:
        return
    if section.keys != ["n_t", "d_s"]:
        return
    for metric, published in _PUBLISHED.items():
        if (measure := built_in_measure(section, metric)) is None:
            continue
        theirs = {}
        for case, row in section.summary.iterrows():
            if (cell := (row["n_t"], row["d_s"])) in published and row["method"] in _METHODS:
                value = published[cell][_METHODS.index(row["method"])]
                theirs[case] = f" / {value or DASH}"
        if theirs:
            caption = f"Mean {measure.label} in Setting 4: ours (standard error) / the paper's"
            ours = replace(
                measure,
                table=measure.table.assign(remark=measure.table.index.map(theirs)),
                traits=replace(measure.traits, better=0),
            )
            layout = Layout(columns=["method"], is_report=True)
            yield tabulate(f"{metric}_beside_paper", caption, [(section, ours)], layout)
