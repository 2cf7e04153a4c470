"""A table of points is read by its headings, or refused with advice that works."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sddroot import InputError, io
from tests.io.refusals import refused

EAST = [512300, 512950, 513420, 512610, 513880]
NORTH = [4181200, 4181750, 4180940, 4182310, 4181530]
VALUES = [21.5, 19.8, 24.1, 18.2, 22.9]


def rows(line):
    records = enumerate(zip(EAST, NORTH, VALUES, strict=True), 1)
    return "".join(line.format(i=i, e=e, n=n, v=v) + "\n" for i, (e, n, v) in records)


PLAIN = "x,y,head\n" + rows("{e},{n},{v}")
FOUR = rows("{e} {n} {v} 0.{i}")
READ = {
    "GeoEAS, long title": ("Survey of soil lead\n4\nEast\nNorth\nLead\nWeight\n" + FOUR, "Lead"),
    "GeoEAS, described": (
        "Plot 7\n4\nX metres\nY metres\nLead in ppm\nWeight given to Lead\n" + FOUR,
        "Lead",
    ),
    "GeoEAS": ("Soil\n4\nX\nY\nLead\nWeight\n" + FOUR, "Lead"),
    "GeoEAS, commas in title": ("Soil, 1999, A\n3 5 1 1\nUTM N\nUTM E\nPb\n" + rows("{n} {e} {v}"), None),
    "numbered wells": ("Well,UTM_E,UTM_N,head\n" + rows("10{i},{e},{n},{v}"), "head"),
    "ArcGIS": ("OBJECTID,POINT_X,POINT_Y,head\n" + rows("{i},{e},{n},{v}"), "head"),
    "station id": ("station_id,Xloc,Yloc,head\n" + rows("{i},{e},{n},{v}"), "head"),
    "id, and a value that ends so": ("SampleID,x,y,lipid\n" + rows("{i},{e},{n},{v}"), None),
    "value first": ("head,UTM_E,UTM_N\n" + rows("{v},{e},{n}"), None),
    "north first": ("UTM_N,UTM_E,head\n" + rows("{n},{e},{v}"), None),
    "ycoord first": ("YCOORD,XCOORD,head\n" + rows("{n},{e},{v}"), None),
    "units": ("Northing (m),Easting (m),head\n" + rows("{n},{e},{v}"), None),
    "row of units": ("y,x,head\nm,m,ft\n" + rows("{n},{e},{v}"), None),
    "yttrium": ("Y,Easting,Northing,Zn\n" + rows("{i},{e},{n},{v}"), "Zn"),
    "selenium": ("x,y,Zn,Se\n" + rows("{e},{n},{v},{i}"), "Zn"),
    "selenium itself": ("x,y,Zn,Se\n" + rows("{e},{n},{i},{v}"), "Se"),
    "Var, named": ("x,y,Var\n" + rows("{e},{n},{v}"), "Var"),
    "comment": ("# id, y, x, head\n" + rows("{i} {n} {e} {v}"), "head"),
    "comment with spaces": ("# y x head\n" + rows("{n} {e} {v}"), None),
    "comment over commas": ("# y x head\n" + rows("{n},{e},{v}"), None),
    "comment with units": ("% Columns: y (m) x (m) head\n% by the county\n" + rows("{n} {e} {v}"), None),
    "comment of prose": ("# a survey of the wells\n" + rows("{e} {n} {v}"), None),
    "geometry": ("geometry,head\n" + rows("POINT ({e} {n}),{v}"), "head"),
    "geometry last": ("head,WKT\n" + rows('{v},"Point({e} {n})"'), None),
    "pandas": (",0,1,2\n" + rows("{i},{e},{n},{v}"), None),
    "R": ("V1 V2 V3\n" + rows("{i} {e} {n} {v}"), None),
    "gaps in other columns": ("x,y,a,b,head\n" + rows("{e},{n},1,2,{v}").replace(",1,2,", ",,,", 1), "head"),
}


def assert_is_the_survey(points):
    assert_array_equal(points.coordinates, np.c_[EAST, NORTH])
    assert_array_equal(points.values, VALUES)


def advice(error):
    """Each keyword that a refusal offers, with the first value that it shows."""
    return {name: value for remedy in reversed(error.remedies) for name, value in remedy.options.items()}


@pytest.mark.parametrize("dimension", [2, None])
@pytest.mark.parametrize("name", READ)
def test_columns_go_by_their_headings(save, name, dimension):
    text, value = READ[name]
    points = io.read_points(save("a.txt", text), dimension, value=value)
    assert_is_the_survey(points)
    assert points.noise_variance is None and not points.geographic


@pytest.mark.parametrize("gap", ["", "NA", "nan", "#N/A", "-", "-9999", "-999.25", "-1e21", "-3.4028235e38"])
@pytest.mark.parametrize("row", ["513000,4181000,{}\n", "513000,{},20\n"])
@pytest.mark.parametrize("line", [2, 7])
def test_a_row_with_a_gap_is_skipped_and_counted(save, gap, row, line):
    lines = PLAIN.splitlines(keepends=True)
    lines.insert(line - 1, row.format(gap))
    points = io.read_points(save("a.csv", "".join(lines)))
    assert_is_the_survey(points)
    assert re.search(f"Skipped 1 of 6 rows .* line {line}", " ".join(points.notes))


@pytest.mark.parametrize(
    "text, flag, options",
    [
        ("head,a,b\n" + rows("{v},{e},{n}"), "--axes", {"axes": "a,b"}),
        ("# head a b\n" + rows("{v} {e} {n}"), "--axes", {"axes": ["a", "b"]}),
        ("# from the county\n" + rows("{e} {n} {v}"), "--no-header", {"header": False}),
        ("# first y then x then head\n" + rows("{n} {e} {v}"), "--axes", {"axes": "2,1"}),
        (rows("{i} {e} {n} {v}"), "--axes", {"axes": [2, 3], "value": 4}),
        ("x,y,lon,lat,head\n" + rows("{e},{n},7,50,{v}"), "--axes 'x,y'", {"axes": "x,y", "value": "head"}),
        ("x,y,head,head\n" + rows("{e},{n},{i},{v}"), "--value", {"value": "4"}),
        (PLAIN + "513000,4181000,999\n", "--no-data 999", {"no_data": 999}),
        (PLAIN + "513000,4181000,-99\n", "--no-data -99", {"no_data": "-99"}),
    ],
)
def test_an_open_question_is_asked(save, text, flag, options):
    path = save("a.txt", text)
    with refused(flag):
        io.read_points(path, 2)
    assert_is_the_survey(io.read_points(path, 2, **options))


@pytest.mark.parametrize("heading, variance", [("se", 4), ("SE", 4), ("var", 2), ("sigma", 4)])
def test_a_doubtful_heading_is_the_noise_only_on_request(save, heading, variance):
    path = save("a.csv", f"x,y,zn,{heading}\n" + rows("{e},{n},{v},2"))
    with pytest.raises(InputError, match='noise_column="none"') as refusal:
        io.read_points(path, value="zn")
    points = io.read_points(path, **advice(refusal.value))
    assert_array_equal(points.noise_variance, [variance] * 5)
    assert points.columns == io.ColumnNames(("x", "y"), (), "zn", heading)
    assert io.read_points(path, value="zn", noise_column="none").noise_variance is None


def test_a_doubtful_heading_alone_is_the_value_if_the_dimension_says_so(save):
    path = save("a.csv", "x,y,sigma\n" + rows("{e},{n},{v}"))
    assert_is_the_survey(io.read_points(path, 2))
    with pytest.raises(InputError, match="could hold the values: 'y', 'sigma'"):
        io.read_points(path)


def test_any_column_can_be_named_as_the_noise(save):
    path = save("a.csv", "x,y,zn,error\n" + rows("{e},{n},{v},3") + "1,2,3,NA\n")
    with pytest.raises(InputError, match='noise="variance" or "sd"'):
        io.read_points(path, noise_column="error")
    assert_array_equal(io.read_points(path, noise_column="error", noise="sd").noise_variance, [9] * 5)


def test_a_code_that_is_kept_gets_a_note(save):
    depths = io.read_points(save("a.csv", "x,y,depth\n0,0,-1500\n1,0,-999\n0,1,-200\n"))
    forced = io.read_points(save("b.csv", PLAIN + "513000,4181000,-9999\n"), no_data="none")
    assert depths.values[1] == -999 and "Took -999 in line 3" in depths.notes[0]
    assert forced.values[-1] == -9999 and "Took -9999 in line 7" in forced.notes[0]


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("x,y,v\n0,0,NA\n1,1,NA\n", {"value": "v"}, "every row from line 2"),
        ("x y v w\n0 0 1 2\n1 1 3\n2 2 4 5\n", {"value": "v"}, "line 3 has too few cells"),
        ("site no x y v w\n1 2 3 4 5\n6 7 8 9 0\n", {"value": "v"}, "line 1 has more words"),
        ("x,y,v\n0,0,-900\n1,1,-100\n2,2,-999\n", {}, "may be data"),
        ("lon,lat,v\n10,50,1\n50,100,2\n", {}, "line 3: no place has"),
        ("lon,lat\n10,50\n11,51\n", {}, "cannot find a value"),
        (PLAIN, {"axes": "x,head", "value": "head"}, "'head' is named twice"),
        (PLAIN, {"covariates": "slope"}, "no column is headed 'slope'"),
        (PLAIN, {"noise": "sd"}, "Name it with noise_column="),
        (PLAIN, {"no_data": "many"}, "numbers or 'none'"),
    ],
)
def test_refusals(save, text, options, message):
    with pytest.raises(InputError, match=message):
        io.read_points(save("a.txt", text), **options)


@pytest.mark.parametrize("axes", [None, "Latitude (°N),LON_DD"])
def test_longitude_comes_before_latitude(save, axes):
    points = io.read_points(save("a.csv", "Latitude (°N),LON_DD,t\n50,7,1\n51,-179,2\n"), axes=axes)
    assert points.geographic and points.coordinates.tolist() == [[7, 50], [-179, 51]]


def test_metres_headed_as_degrees_are_not_geographic(save):
    points = io.read_points(save("a.csv", "lat,lon,head\n" + rows("{n},{e},{v}")))
    assert_is_the_survey(points)
    assert not points.geographic and "too large for degrees" in points.notes[0]


def test_places_follow_their_survey(save):
    survey = io.read_points(
        save("a.csv", "u,w,b,zn,a\n0,1,2,3,4\n5,6,NA,8,9\n"), axes="u,w", covariates="a,b,u"
    )
    assert survey.covariates.tolist() == [[4, 2, 0]] and survey.values.tolist() == [3]
    places = io.read_places(save("b.csv", "site,b,a,w,u\nA,1,2,3,4\n"), survey)
    assert places.coordinates.tolist() == [[4, 3]] and places.covariates.tolist() == [[2, 1, 4]]
    with pytest.raises(InputError, match="no column is headed 'a'"):
        io.read_places(save("c.csv", "u,w\n1,2\n"), survey)
    with pytest.raises(InputError, match="Only one pair is longitude and latitude"):
        io.read_places(save("d.csv", "lon,lat\n1,2\n"), io.read_points(save("e.csv", PLAIN)))
    assert io.read_places(save("f.txt", "1 2\n3 4\n")).coordinates.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "name, value, count, first",
    [
        ("meuse.csv", "om", 153, [181072, 333611, 13.6]),
        ("sic_obs.csv", "rainfall", 100, [-140463, -30977, 151]),
        ("sic_full.csv", "rainfall", 467, [33874, 105361, 184]),
        ("jura_pred.csv", "Ni", 259, [2.386, 3.077, 21.32]),
        ("jura_val.csv", "Ni", 100, [2.672, 3.558, 18.6]),
        ("walker.csv", "V", 470, [11, 8, 0]),
        ("ZoneA.dat", "Por", 85, [12100, 8300, 14.6515]),
        ("ZoneA.dat", "Perm", 42, [12100, 8300, 2.8547]),
        ("cluster.dat", "Primary", 140, [39.5, 18.5, 0.06]),
        ("temp_obs.txt", "temp", 493, [8.237, 52.9336, 15.7]),
        ("VerticalWells.csv", "Var", 700, [50, 560, 0, 0.0951]),
    ],
)
def test_public_surveys_are_read_as_saved_or_by_the_advice(data, name, value, count, first):
    path = data / "points" / name
    options = {}
    for _ in range(2):
        try:
            io.read_points(path, **options)
        except InputError as error:
            options |= advice(error)
    assert io.read_points(path, **options).columns.value == options.get("value", value)
    points = io.read_points(path, **options | {"value": value})
    assert len(points.values) == count and [*points.coordinates[0], points.values[0]] == first
    assert points.noise_variance is None and points.geographic == (name == "temp_obs.txt")


@pytest.mark.parametrize("above", ["# east field survey", "East field survey"])
def test_a_title_does_not_displace_the_headings(save, above):
    assert_is_the_survey(
        io.read_points(save("a.txt", f"{above}\nu w head\n" + rows("{e} {n} {v}")), axes="u,w")
    )
