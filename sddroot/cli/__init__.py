"""The command line: arguments in, summary out.

Commands import the numerical code inside their bodies, so that ``--help`` answers at once.
"""

import click

from sddroot import __version__
from sddroot.cli.commands.compare import compare
from sddroot.cli.commands.factor import factor
from sddroot.cli.commands.info import info
from sddroot.cli.commands.krige import krige
from sddroot.cli.commands.markov import markov
from sddroot.cli.commands.resistance import resistance
from sddroot.cli.commands.sample import sample
from sddroot.cli.commands.solve import solve
from sddroot.cli.commands.sparsify import sparsify
from sddroot.cli.failures import Program


@click.group(
    "sddroot",
    cls=Program,
    commands=[sample, krige, factor, solve, sparsify, resistance, markov, compare, info],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 110},
)
@click.version_option(__version__, prog_name="sddroot")
def main() -> None:
    """Gaussian fields, Markov roots and spectral sparsifiers, each with its measured error.

    An INPUT is a file, or a gallery name such as grid2d:256, grid3d:40,decades=6 or power_law:10000.

    \b
      sddroot sample grid2d:256 -n 16 -o draws.npy --plot draws.png
      sddroot markov root ratings.xlsx --q 8 -o eighth.xlsx
    """
