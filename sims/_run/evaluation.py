"""Adding metrics and summaries to a finished study, from its folder alone."""

from functools import partial

from sims._common.digests import digest
from sims._common.errors import require
from sims._common.nodes import Node
from sims._execution.tasks import Catalog
from sims._plan.functions import load_functions, taken_names
from sims._plugins.loading import Loader
from sims._plugins.modules import make_importable
from sims._run.additions import Additions
from sims._run.measuring import measure_stored
from sims._run.publishing import REPORT, publish
from sims._run.stored_settings import with_stored_settings
from sims._store.folder import Folder
from sims._store.manifest import MetricOutline, RecordedNames, StudyManifest
from sims._store.output import claimed
from sims._store.parts import Parts
from sims._store.schema import OUTDATED, mark


def add_to_study(folder: Folder, metric_nodes: Node, summary_nodes: Node) -> None:
    with claimed(folder, StudyManifest) as manifest:
        assert manifest is not None
        outline, parts = manifest.plan, Parts(folder)
        require(parts.files, f"{folder} has lost its parts.")
        names = manifest.published.names if manifest.published else RecordedNames()
        make_importable(manifest.import_paths)
        loader = Loader(manifest.import_paths)
        axes = [*outline.cell_keys, *outline.method_keys]
        taken = taken_names(axes, has_coefficients=outline.has_coefficients)
        metrics = load_functions("metric", metric_nodes, {*taken, *names.summaries}, loader)
        taken |= {*metrics, *names.metrics, *names.estimands.values()}
        additions = Additions(load_functions("summary", summary_nodes, taken, loader))
        additions.keep_earlier(folder, names)

        keys = {n: digest(n, m.entry.parameters, m.entry.reach.digests) for n, m in metrics.items()}
        # Nothing is replayed here, so values from before could rest on other files or packages.
        parts.write([mark(OUTDATED, subject=key) for key in keys.values()])
        sources = sorted({file for metric in metrics.values() for file in metric.entry.sources})
        catalog = Catalog({}, {}, {keys[n]: m.entry.plug_in for n, m in metrics.items()}, sources)
        for setting in outline.titles if metrics else ():
            cells = [index for index, cell in enumerate(outline.cells) if cell.setting == setting]
            with_stored_settings(
                folder, manifest, cells, catalog, partial(measure_stored, parts, outline)
            )
        outline.metrics |= {
            n: MetricOutline(key=keys[n], label=m.label) for n, m in metrics.items()
        }
        publish(folder, manifest, parts, additions, report=folder.has(REPORT))
