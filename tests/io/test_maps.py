"""Maps are read back by other libraries than wrote them, with each value at its place."""

import sys

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

import sddroot as sr
from sddroot import io
from sddroot.core.extensions import SPATIAL_FORMATS

AXES = [np.linspace(10, 13, 4), np.linspace(50, 51, 3), np.array([-2.0, 3.0])]
UNEVEN = [np.array([0.0, 1, 5]), np.array([0.0, 1])]
MESHES = [sr.Mesh.box([10, 50, -2][:d], [13, 51, 3][:d], (4, 3, 2)[:d]) for d in (1, 2, 3)]


def height(x, y=0, z=0):
    """A value that tells the place."""
    return x + 100 * y + 10_000 * z


def arrays_on(domain):
    mean = height(
        *(domain.vertices.T if isinstance(domain, sr.Mesh) else np.meshgrid(*domain, indexing="ij"))
    )
    return {"mean": mean, "draw": [-mean.ravel(), 2 * mean.ravel()]}


@pytest.mark.parametrize("domain", [AXES[:1], AXES[:2], AXES, UNEVEN, *MESHES])
def test_netcdf(tmp_path, domain):
    io.write_map(tmp_path / "a.nc", arrays_on(domain), domain)
    found = xarray.load_dataset(tmp_path / "a.nc", engine="netcdf4")
    expected = height(*(found[axis] for axis in "xyz" if axis in found))
    assert (found["mean"] == expected).all() and (found["draw"].isel(draw_number=1) == 2 * expected).all()
    if isinstance(domain, sr.Mesh):
        assert_array_equal(found["cells"], domain.cells)
        assert_array_equal(found["x"], domain.vertices[:, 0])
        assert found["mesh"].topology_dimension == domain.dimension
    else:
        assert found["draw"].dims == ("draw_number", *"xyz"[: len(domain)][::-1])
        assert_array_equal(found["x"], domain[0])


def test_geographic_netcdf(tmp_path):
    io.write_map(tmp_path / "a.nc", arrays_on(AXES[:2]), AXES[:2], geographic=True)
    found = xarray.load_dataset(tmp_path / "a.nc", engine="netcdf4")
    assert (found.lon.standard_name, found.lat.units) == ("longitude", "degrees_north")
    with rasterio.open(f"netcdf:{tmp_path / 'a.nc'}:mean") as raster:
        assert raster.crs.to_epsg() == 4326
        assert next(raster.sample([(11, 51)])) == height(11, 51)


@pytest.mark.parametrize(
    "name, domain",
    [
        *((name, AXES[:d]) for name in ("a.vti", "a.VTR") for d in (1, 2, 3)),
        ("a.vtr", UNEVEN),
        *(("a.b.vtu", mesh) for mesh in MESHES),
    ],
)
def test_vtk(tmp_path, name, domain):
    arrays = arrays_on(domain)
    io.write_map(tmp_path / name, arrays, domain)
    reader = vtkIOXML.vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(tmp_path / name))
    reader.Update()
    found = reader.GetOutput()
    expected = np.array([height(*found.GetPoint(k)) for k in range(arrays["mean"].size)])
    assert_allclose(vtk_to_numpy(found.GetPointData().GetArray("mean")), expected)
    assert_allclose(vtk_to_numpy(found.GetPointData().GetArray("draw_2")), 2 * expected)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    if isinstance(domain, sr.Mesh):
        assert_array_equal(vtk_to_numpy(found.GetCells().GetConnectivityArray()), domain.cells.ravel())
        assert found.GetCell(0).GetCellDimension() == domain.dimension


@pytest.mark.parametrize("geographic", [False, True])
def test_geotiff(tmp_path, geographic):
    io.write_map(tmp_path / "a.tif", arrays_on(AXES[:2]), AXES[:2], geographic=geographic)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        bands, tags = file.asarray(), file.pages[0].tags
        width, tall, _ = tags["ModelPixelScaleTag"].value
        west, north = tags["ModelTiepointTag"].value[3:5]
        assert (file.geotiff_metadata or {}).get("GeographicTypeGeoKey") == (4326 if geographic else None)
        assert "draw_2" in tags["GDAL_METADATA"].value
    row, column = np.indices(bands.shape[1:]) + 0.5
    expected = height(west + width * column, north - tall * row)
    assert_allclose(bands, [expected, -expected, 2 * expected])


@pytest.mark.parametrize("domain", [AXES, MESHES[2]])
def test_table(tmp_path, domain):
    io.write_map(tmp_path / "a.csv", arrays_on(domain), domain)
    found = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert_allclose(found["draw_1"], -height(found["x"], found["y"], found["z"]))


@pytest.mark.parametrize(
    "name, domain, count, message",
    [
        ("a.tif", AXES, 1, "two dimensions. Write .nc or .vti or .vtr"),
        ("a.tif", MESHES[1], 1, "Write .nc or .vtu"),
        ("a.vti", UNEVEN, 1, "evenly spaced grid. Write .nc or .vtr"),
        ("a.vtu", AXES, 1, "only a mesh"),
        ("a.tif", AXES[:2], 70_000, "65,535 bands"),
        ("a.nc", AXES, 10**8, "under 2 GB"),
        ("a.xlsx", AXES, 20_000, "too many for a workbook"),
        ("a.npz", AXES, 10**12, "fewer draws"),
        ("a.nc.gz", AXES, 1, "must end in"),
        ("a.nc", [AXES[0][::-1]], 1, "increasing"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_beforehand(tmp_path, name, domain, count, message):
    with pytest.raises(sr.InputError, match=message):
        io.check_map(tmp_path / name, domain, count)


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"mean": np.zeros((3, 4))}, r"in the shape \(4, 3\)"),
        ({"x": np.zeros(12)}, "'x' cannot name"),
        ({"a<b": np.zeros(12)}, "cannot name"),
        ({"a": np.zeros((2, 12)), "a_1": np.zeros(12)}, "'a_1' cannot name"),
        ({}, "nothing to write"),
    ],
)
def test_bad_arrays(tmp_path, arrays, message):
    with pytest.raises(sr.InputError, match=message):
        io.write_map(tmp_path / "a.vti", arrays, AXES[:2])


def test_latitude_must_come_second(tmp_path):
    with pytest.raises(sr.InputError, match="longitudes first"):
        io.check_map(tmp_path / "a.nc", [[40, 50], [100, 110]], geographic=True)


def test_geotiff_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(sr.MissingExtraError, match=r"\[geotiff\]"):
        io.check_map(tmp_path / "a.tif", AXES[:2])


@pytest.mark.parametrize("suffix", SPATIAL_FORMATS)
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, suffix):
    def fill_the_disk(source, target):
        target.write(source.read(10))
        raise OSError("No space left on device")

    path, domain = tmp_path / f"a{suffix}", MESHES[1] if suffix == ".vtu" else AXES[:2]
    path.write_text("old")
    monkeypatch.setattr("shutil.copyfileobj", fill_the_disk)
    with pytest.raises(sr.InputError, match="No space left"):
        io.write_map(path, arrays_on(domain), domain)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_cells_of_a_netcdf_mesh_count_from_the_index_that_they_state(tmp_path):
    io.write_map(tmp_path / "a.nc", arrays_on(MESHES[1]), MESHES[1])
    cells = xarray.load_dataset(tmp_path / "a.nc", engine="netcdf4")["cells"]
    assert_array_equal(cells - cells.start_index, MESHES[1].cells)


@pytest.mark.parametrize("name", ["a.tif", "a.vti"])
def test_an_image_does_not_move_a_node_by_a_thousandth_of_a_step(tmp_path, name):
    with pytest.raises(sr.InputError, match="evenly spaced"):
        io.check_map(tmp_path / name, [np.array([0, 1.001, 2]), np.array([0.0, 1])])
