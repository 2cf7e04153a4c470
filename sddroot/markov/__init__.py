"""Markov chains over a fraction of their time step. Row i of a matrix holds the moves out of state i."""

from sddroot.markov.balance import Balance, detailed_balance
from sddroot.markov.dense.generators import GENERATOR_METHODS, Generator, generator
from sddroot.markov.dense.ranges import Ranges
from sddroot.markov.dense.stochastic_roots import ROOT_METHODS, Root, root
from sddroot.markov.paths import simulate
from sddroot.markov.sparse.fractional import WALK_METHODS, SparseWalk, fractional_walk, sparse_fractional_walk
from sddroot.markov.sparse.powers import POWER_METHODS, power
from sddroot.markov.sparse.reversible import Transition

__all__ = [
    "GENERATOR_METHODS",
    "POWER_METHODS",
    "ROOT_METHODS",
    "WALK_METHODS",
    "Balance",
    "Generator",
    "Ranges",
    "Root",
    "SparseWalk",
    "Transition",
    "detailed_balance",
    "fractional_walk",
    "generator",
    "power",
    "root",
    "simulate",
    "sparse_fractional_walk",
]
