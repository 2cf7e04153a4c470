"""The version rises with each release, or `pip install -U` keeps the old code."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import sddroot as sr
from tests.promises.make import HERE, VERSIONS, digest_of, version_of

PACKAGE = Path(sr.__file__).parent
ADVICE = "The code differs from that of release {}. Raise __version__ in sddroot/__init__.py."


def test_code_that_differs_from_the_last_recorded_release_has_a_later_version():
    versions, digests = zip(*map(str.split, VERSIONS.read_text().splitlines()), strict=True)
    assert list(versions) == sorted(set(versions), key=version_of)
    assert len(versions) == len(list(HERE.glob("released*.json"))) == len(list(HERE.glob("results*.xz")))
    if digest_of(PACKAGE) != digests[-1]:
        assert version_of(sr.__version__) > version_of(versions[-1]), ADVICE.format(versions[-1])


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_code_that_differs_from_the_published_branch_has_a_later_version():
    def git(*arguments):
        return subprocess.run(["git", *arguments], cwd=PACKAGE, capture_output=True, encoding="utf-8")

    published = re.search(r'__version__ = "(.+)"', git("show", "origin/main:./__init__.py").stdout)
    if published and git("diff", "--quiet", "origin/main", "--", ".").returncode:
        assert version_of(sr.__version__) > version_of(published[1]), ADVICE.format(published[1])
