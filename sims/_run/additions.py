"""What the user's own functions add to a finished study: summaries and figures.

They run once, on the driver, and the folder keeps what they gave. Opening it runs none of them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sims._common.credentials import redacted
from sims._plan.functions import OwnFunction
from sims._plugins.copying import on_trial
from sims._plugins.modules import importing
from sims._report.figure_folder import OWN_FIGURES, clear_figures, save_figures
from sims._report.study import Study, file_name
from sims._store.folder import Folder
from sims._store.manifest import OwnFigure, RecordedNames
from sims._store.tables import SUMMARY, read_table
from sims._summary import views
from sims._summary.bootstrap import summary_columns
from sims._summary.cases import Cases


@dataclass
class Additions:
    """`view` gives a study as the figure functions get it. What fails is listed in `problems`."""

    summaries: dict[str, OwnFunction] = field(default_factory=dict)
    figures: dict[str, OwnFunction] = field(default_factory=dict)
    view: Callable[[Study], Any] = str
    problems: list[str] = field(default_factory=list)
    _kept_summaries: dict[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    _kept_figures: list[OwnFigure] = field(default_factory=list)

    def keep_earlier(self, folder: Folder, names: RecordedNames) -> None:
        """Keep the earlier additions of a study whose fits are as they were."""
        self._kept_figures = names.own_figures
        for name, label in names.summaries.items():
            columns = [name + suffix for suffix in views.OF_SUMMARIES.values()]
            self._kept_summaries[name] = label, read_table(folder, SUMMARY, columns=columns)

    def summary(self, cases: Cases) -> tuple[pd.DataFrame, dict[str, str]]:
        """The whole summary, and the label of each of the user's in it."""
        names = cases.outline.names
        summary = views.summary(cases, {*self._kept_summaries, *self.summaries})
        added = dict(self._kept_summaries)
        for name, summarising in self.summaries.items():
            with self._tried(f"The summary {name}", summarising) as function:
                if name in (*names.estimands.values(), *names.metrics):
                    raise ValueError("a column of the results has that name. Choose another.")
                added[name] = summarising.label, summary_columns(name, function, cases)
        whole = pd.concat([summary, *(columns for _, columns in added.values())], axis=1)
        return whole, {name: label for name, (label, _) in added.items()}

    def draw(self, study: Study) -> list[OwnFigure]:
        """Save the figures, and return the name and caption of each."""
        if not self.figures:
            if not self._kept_figures:
                clear_figures(study.folder / OWN_FIGURES)
            return self._kept_figures
        from sims._report.drawing import own_figure_files  # matplotlib is slow to import

        files, drawn = dict[str, bytes](), []
        for name, figure in self.figures.items():
            with self._tried(f"The figure {name}", figure) as function:
                saved, width = own_figure_files(file_name(name), function, self.view(study))
                drawn.append(OwnFigure(name=file_name(name), caption=figure.label, width=width))
                files |= saved
        save_figures(study.folder / OWN_FIGURES, files)
        return drawn

    @contextmanager
    def _tried(self, what: str, function: OwnFunction) -> Iterator[Any]:
        with importing(function.entry.sources), on_trial(function.entry.plug_in) as copies:
            try:
                yield copies.fresh(0)
            except (Exception, SystemExit) as error:
                cause = redacted(f"{type(error).__name__}: {error}").splitlines()[0]
                self.problems.append(f"{what} failed, and all fits are kept. {cause}")
