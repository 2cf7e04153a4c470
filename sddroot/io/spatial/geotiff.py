"""GeoTIFF by rasterio: a band for each array, with north at the top and a node at the centre of each pixel."""

from pathlib import Path

from sddroot.core.errors import InputError, import_extra
from sddroot.io.spatial.support import Layers, Support, unstacked

# TIFF counts bands in 16 bits.
_MOST_BANDS = 65_535


def check_geotiff(support: Support, count: int) -> None:
    if count > _MOST_BANDS:
        raise InputError(
            f"GeoTIFF holds {_MOST_BANDS:,} bands, not {count:,}.", "Write fewer draws, or write .nc."
        )
    import_extra("rasterio", "geotiff")


def write_geotiff(path: Path, support: Support, layers: Layers) -> None:
    rasterio = import_extra("rasterio", "geotiff")
    x, y = support.coordinates
    width, height = support.steps
    bands = dict(unstacked(layers))
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": len(bands),
        "dtype": "float64",
        "interleave": "band",
        "crs": "EPSG:4326" if support.geographic else None,
        "transform": rasterio.Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2),
    }
    # GDAL may only log a write that fails as the file closes, as on a full disk. Python raises.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            for number, (name, values) in enumerate(bands.items(), 1):
                raster.write(values.reshape(support.shape).T[::-1], number)
                raster.set_band_description(number, name)
        path.write_bytes(memory.getbuffer())
