import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def crime_file():
    if not os.environ.get("CSTL_CRIME_FILE"):
        pytest.skip("CSTL_CRIME_FILE does not name the crime data.")
    return Path(os.environ["CSTL_CRIME_FILE"]).resolve()
