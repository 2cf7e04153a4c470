import os
from pathlib import Path

import pytest

# Test processes run side by side, and BLAS threads that spin would slow them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public data files; tests that need it skip without it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SDDROOT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public test data in {folder}; set SDDROOT_TEST_DATA")
    return folder
