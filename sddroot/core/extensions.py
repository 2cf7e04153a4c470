"""The extensions that can be written. The writers and the help texts both read them here, without NumPy."""

_TABLES = (".csv", ".tsv", ".xlsx", ".json", ".npz", ".npy")
_DRAWS = (".npy", ".csv", ".tsv")

#: The formats that keep values together with their grid or mesh, by extension.
SPATIAL_FORMATS = {
    ".nc": "NetCDF",
    ".vti": "VTK image",
    ".vtr": "VTK rectilinear grid",
    ".vtu": "VTK mesh",
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
}

OUTPUT_EXTENSIONS = {
    "matrix": (".mtx", ".npz", ".mat", ".npy", ".csv", ".tsv", ".xlsx", ".json"),
    "graph": (
        ".csv",
        ".tsv",
        ".txt",
        ".edges",
        ".edgelist",
        ".xlsx",
        ".json",
        ".mtx",
        ".npz",
        ".mat",
        ".npy",
    ),
    "table": _TABLES,
    "draws": _DRAWS,
    "map": (*_TABLES, *SPATIAL_FORMATS),
    "field": (*_DRAWS, *SPATIAL_FORMATS),
}


def with_extensions(text: str) -> str:
    """The text, with a list of extensions in place of each kind in braces, such as {table}."""
    return text.format_map({kind: ", ".join(names) for kind, names in OUTPUT_EXTENSIONS.items()})
