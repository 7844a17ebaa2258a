"""Any bytes give a table or an InputError, soon and in little memory. Run with -m slow."""

import os
import time
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
import pytest

from cstl import read_table
from cstl._messages import InputError
from tests.cstl.io.test_column_conventions import WRITERS, clinic
from tests.cstl.io.test_file_formats import FORMS, PACKERS
from tests.cstl.io.test_no_silent_loss import AWKWARD
from tests.cstl.io.test_schema import NEW, TRAINING, model

pytestmark = pytest.mark.slow
ROUNDS = int(os.environ.get("CSTL_FUZZ_ROUNDS", "1500"))
TOKENS = [*AWKWARD, *(cell for cells in NEW.values() for cell in cells), *'\n\r\t;|,"\0 #(-%']
TOKENS += ["sep=;\n", "9" * 400, "1e999", "99/99/9999", "0001-01-01", "9999-12-31", "\ufeff", "٣"]


def mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.geometric(0.3)):
        start = rng.integers(len(content) + 1)
        stop = start + rng.geometric(0.3) - 1
        token = str(rng.choice(TOKENS)).encode()
        options = b"", rng.bytes(stop - start), content[start:stop] * rng.integers(50), token, token
        content[start:stop] = options[rng.integers(len(options))]
    return bytes(content[: rng.integers(len(content) + 1)] if rng.random() < 0.1 else content)


def samples(kind, folder):
    table = clinic(0, 12, **TRAINING)
    if kind == "forms":
        return [own.encode() if isinstance(own, str) else own for own in FORMS.values()]
    if kind == "packed":
        return [pack(table.to_csv(index=False).encode()) for pack in PACKERS]
    WRITERS[kind](table, folder / "sample")
    return [(folder / "sample").read_bytes()]


@pytest.mark.parametrize("kind", ["forms", "packed", "csv", "txt", "xlsx", "parquet", "dta"])
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, kind):
    originals, path, predict = samples(kind, tmp_path), tmp_path / "fuzzed", model().predict
    for number in range(ROUNDS):
        rng = np.random.default_rng(number)
        path.write_bytes(mutated(rng, originals[number % len(originals)]))
        if is_traced := number % 10 == 9:
            tracemalloc.start()
        start = time.process_time()
        for read in read_table, predict:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                assert len(read(path)), number
        assert time.process_time() - start < 10, number  # which only a hang would pass
        if is_traced:
            assert tracemalloc.get_traced_memory()[1] < 200e6, number
            tracemalloc.stop()
