"""Turn a yearly rating matrix into one for an eighth of a year. The figures are made up."""

from types import SimpleNamespace

import numpy as np

from sddroot import markov

GRADES = ("AA", "A", "BBB", "BB", "B", "Default")
PERCENT = [
    [91.5, 7.6, 0.8, 0.1, 0.0, 0.0],
    [2.1, 90.8, 6.2, 0.7, 0.1, 0.1],
    [0.2, 4.9, 88.4, 5.3, 0.9, 0.3],
    [0.0, 0.4, 6.8, 82.1, 9.2, 1.5],
    [0.0, 0.1, 0.5, 7.4, 84.6, 7.4],
    [0.0, 0.0, 0.0, 0.0, 0.0, 100.0],
]

# A pandas DataFrame carries labels just as well.
yearly = SimpleNamespace(matrix=np.array(PERCENT) / 100, labels=GRADES)
eighth = markov.root(yearly, 8)
print(eighth)

paths = eighth.simulate(["BB"] * 100_000, 8, rng=0)
horizon = markov.generator(yearly).transition(1 / 8)
bb, default = GRADES.index("BB"), GRADES.index("Default")
print("\nChance that a BB borrower defaults")
print(f"  in an eighth of a year, by the root:      {eighth.matrix[bb, default]:.4%}")
print(f"  in an eighth of a year, by the generator: {horizon[bb, default]:.4%}")
print(f"  in a year, over 100,000 simulated paths:  {np.mean(paths[:, -1] == default):.2%}")
print(f"  in a year, by the table:                  {yearly.matrix[bb, default]:.2%}")
