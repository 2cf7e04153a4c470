"""Markov chains over a fraction of their time step. Row i of a matrix holds the moves out of state i."""

from sddroot.markov.balance import Balance, detailed_balance
from sddroot.markov.generators import GENERATOR_METHODS, Generator, generator
from sddroot.markov.paths import simulate
from sddroot.markov.roots import ROOT_METHODS, Root, root

__all__ = [
    "GENERATOR_METHODS",
    "ROOT_METHODS",
    "Balance",
    "Generator",
    "Root",
    "detailed_balance",
    "generator",
    "root",
    "simulate",
]
