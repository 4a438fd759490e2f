import os
from pathlib import Path

import pytest
from hypothesis import settings

# The workers fill the cores, and idle BLAS threads would spin beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's recordings, which the project does not ship."""
    folder = os.environ.get("PYTRACK_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PYTRACK_DATA does not name a folder of real movies")
    return Path(folder)
