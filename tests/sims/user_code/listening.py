"""A callback of Hydra's that writes down what it hears, and how many studies are then finished."""

from pathlib import Path

from hydra.experimental.callback import Callback


class Listener(Callback):
    def _note(self, event):
        with Path("heard").open("a") as file:
            file.write(f"{event}:{len(list(Path().glob('**/coefficients.parquet')))} ")

    def on_run_start(self, config, **_):
        Path(config.hydra.runtime.output_dir, "mine.txt").write_text(str(config.replicates))
        self._note("run")

    def on_multirun_start(self, config, **_):
        self._note("sweep")

    def on_job_start(self, config, **_):
        self._note("job")

    def on_job_end(self, config, job_return, **_):
        self._note(job_return.status.name)

    def on_run_end(self, config, **_):
        self._note("end")

    def on_multirun_end(self, config, **_):
        self._note("end")
