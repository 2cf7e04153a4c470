"""Pictures of fields, matrices, spectra and comparisons.

Each function returns a matplotlib Figure. None uses pyplot or needs a display; `save` writes one to a file.
"""

from sddroot.plots.canvas import check_path, save
from sddroot.plots.heat_maps import heat_map
from sddroot.plots.maps import draw_field, fields, moments
from sddroot.plots.methods import comparison, contraction
from sddroot.plots.spectra import resistances, spectrum

__all__ = [
    "check_path",
    "comparison",
    "contraction",
    "draw_field",
    "fields",
    "heat_map",
    "moments",
    "resistances",
    "save",
    "spectrum",
]
