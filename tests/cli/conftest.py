import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

from sddroot.cli import main


class Shell:
    """Runs command lines, and checks how they end."""

    def __call__(self, line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, line):
        return json.loads(self(f"{line} --json").stdout, parse_constant=pytest.fail)

    def error(self, line, status=2):
        result = self(line, status)
        assert not result.stdout
        assert "Traceback" not in result.stderr
        return result.stderr


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A shell in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Shell()


@pytest.fixture
def precision(run):
    """A dense SDDM matrix of 12 rows, which is also in M.npy."""
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((12, 12)) * (rng.random((12, 12)) < 0.5), 1)
    weights += weights.T
    matrix = np.diag(weights.sum(axis=1) + rng.uniform(0.1, 1, 12)) - weights
    np.save("M.npy", matrix)
    return matrix


@pytest.fixture
def towns(run):
    """The ids and the adjacency matrix of the edge list towns.csv."""
    names = ["Åre", "Bern", "Cork", "Delft", "Essen"]
    edges = [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 0.5), (2, 3, 1.5), (3, 4, 3.0)]
    with open("towns.csv", "w", encoding="utf-8") as file:
        file.write("source,target,weight\n")
        file.writelines(f"{names[u]},{names[v]},{w}\n" for u, v, w in edges)
    adjacency = np.zeros((5, 5))
    for u, v, w in edges:
        adjacency[u, v] = adjacency[v, u] = w
    return names, adjacency
