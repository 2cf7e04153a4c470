import os
import zlib
from collections import defaultdict
from pathlib import Path

import pytest

# Test processes run side by side, and BLAS threads that spin would slow them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    """Leave two thirds of each sweep to the slow tests. A checksum picks them, so that no parameter is favoured."""
    sweeps = defaultdict(list)
    for item in items:
        if item.get_closest_marker("sweep") and not item.get_closest_marker("slow"):
            sweeps[item.function].append(item)
    for cases in sweeps.values():
        cases.sort(key=lambda item: zlib.crc32(item.name.encode()))
        for item in cases[(len(cases) + 2) // 3 :]:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder of public data files; tests that need it skip without it."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SDDROOT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public test data in {folder}; set SDDROOT_TEST_DATA")
    return folder
