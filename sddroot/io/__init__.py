"""Files in and out: matrices, graphs, transition tables, points, vectors, draws and maps.

A reader gives the same result for a file as people save it and for a clean one. It lists its repairs
in ``.notes``, and where a file is ambiguous it raises an `InputError` that names the option to pass.
"""

from sddroot.core.extensions import OUTPUT_EXTENSIONS
from sddroot.io.columns import write_table
from sddroot.io.draws import write_draws
from sddroot.io.graphs import GRAPH_FORMATS, GRAPH_ORDERS, read_graph
from sddroot.io.maps import check_map, write_map
from sddroot.io.matrices import read_matrix
from sddroot.io.meshes import read_mesh
from sddroot.io.noise import NOISE_KINDS
from sddroot.io.observations import read_observations, read_pairs
from sddroot.io.outputs import check_output
from sddroot.io.points import read_places, read_points
from sddroot.io.result import ColumnNames, MatrixFile, Observations, Places, Points
from sddroot.io.tables.arcs import DUPLICATE_RULES
from sddroot.io.tables.stochastic import SHORT_ROW_RULES
from sddroot.io.transitions import NOT_RATED_RULES, ORIENTATIONS, read_transition_groups, read_transitions
from sddroot.io.vectors import read_vectors
from sddroot.io.vertices import find_vertices
from sddroot.io.writers import write_graph, write_matrix

__all__ = [
    "DUPLICATE_RULES",
    "GRAPH_FORMATS",
    "GRAPH_ORDERS",
    "NOISE_KINDS",
    "NOT_RATED_RULES",
    "ORIENTATIONS",
    "OUTPUT_EXTENSIONS",
    "SHORT_ROW_RULES",
    "ColumnNames",
    "MatrixFile",
    "Observations",
    "Places",
    "Points",
    "check_map",
    "check_output",
    "find_vertices",
    "read_graph",
    "read_matrix",
    "read_mesh",
    "read_observations",
    "read_pairs",
    "read_places",
    "read_points",
    "read_transition_groups",
    "read_transitions",
    "read_vectors",
    "write_draws",
    "write_graph",
    "write_map",
    "write_matrix",
    "write_table",
]
