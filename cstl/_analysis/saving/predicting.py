"""`cstl predict`: from a file of any length to a CSV file, a part at a time."""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
from pyarrow import csv
from threadpoolctl import threadpool_limits

from cstl._analysis.progress import shown_progress
from cstl._analysis.saving.files import MODEL, as_text
from cstl._analysis.saving.saved import load
from cstl._io.reader import expected_lines, locate
from cstl._messages import require


def predict_file(
    model: Path, rows: str, output: Path | None, overwrite: bool, **options: Any
) -> list[str]:
    """Write the predictions to `output`, or else to the standard output. Return the notes."""
    predictor = load(model)._predictor.with_options(**options)
    notes = list[str]()
    done = 0
    if output and (output := output.expanduser()).exists():
        inputs = [path for path in (locate(rows)[0], model, model / MODEL) if path.exists()]
        require(not any(map(output.samefile, inputs)), f"{output} is an input. Choose another.")
        require(output.is_file(), f"{output} is no plain file. Choose another output.")
        require(overwrite, f"{output} would be replaced. Add --overwrite.")
    with (
        _whole_or_nothing(output) as stream,
        shown_progress(expected_lines(rows), "lines", "Predicting") as advance,
        threadpool_limits(1),  # idle BLAS threads would spin on the writer's core
        ThreadPoolExecutor(1) as writer,
    ):
        writing = writer.submit(stream.flush)
        for part in predictor.in_parts(rows, notes):
            last_line = int(part["line"].iloc[-1])
            writing.result()  # one part is written while the next is read
            writing = writer.submit(_write, part, stream, has_header=not done)
            advance(last_line - done)
            done = last_line
        writing.result()
    return notes


def _write(part: pd.DataFrame, stream: BinaryIO, has_header: bool) -> None:
    if "predicted_class" in part:
        classes: Iterable[str] = part["predicted_class"].unique()
        part["predicted_class"] = part["predicted_class"].map({c: as_text(c) for c in classes})
    buffer = pa.BufferOutputStream()
    table = pa.Table.from_pandas(part, preserve_index=False, nthreads=1)
    csv.write_csv(table, buffer, csv.WriteOptions(include_header=False))
    header = part[:0].to_csv(index=False, lineterminator="\n") if has_header else ""
    stream.write(header.encode() + buffer.getvalue())


@contextmanager
def _whole_or_nothing(output: Path | None) -> Iterator[BinaryIO]:
    if output is None:
        yield sys.stdout.buffer
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=output.parent) as drafts:
        with (draft := Path(drafts, output.name)).open("wb") as stream:
            yield stream
        draft.replace(output)
