"""A number that looks like a code for no data is kept, skipped or asked about, by the others in its column."""

import pytest

from sddroot import InputError, io


def survey(save, values):
    return save("a.csv", "x,y,zinc\n" + "".join(f"{k},{k * k},{value}\n" for k, value in enumerate(values)))


@pytest.mark.parametrize(
    ("others", "code"),
    [
        ([3, 50_000], -9999),  # the only negative number, although the others spread more widely
        ([-3000, -100], -9999),  # further from the others than they are from each other
        ([3, 50], -32767),
        ([3, 50], -32768),
    ],
)
def test_a_code_apart_from_the_data_is_skipped(save, others, code):
    points = io.read_points(survey(save, [*others, code]))
    assert points.values.tolist() == others
    assert f"the no-data code {code}" in points.notes[0]


@pytest.mark.parametrize(
    ("others", "code"),
    [([3, 500], -99), ([3, 400], 999), ([3, 50], 32767), ([-8000, -100], -9999), ([], -9999), ([], 999)],
)
def test_a_code_that_may_be_data_is_asked_about(save, others, code):
    with pytest.raises(InputError, match=f"{code} may be data"):
        io.read_points(survey(save, [*others, code, code]))


@pytest.mark.parametrize(("others", "code"), [([3, 600], 999), ([-80, 40], -99), ([-20_000, 5], -9999)])
def test_a_code_among_the_data_is_kept(save, others, code):
    assert io.read_points(survey(save, [*others, code])).values.tolist() == [*others, code]


def test_a_gap_in_a_geoeas_file_is_placed_on_its_line(save):
    lines = ["Soil", "3", "X", "Y", "Lead", "0 0 1.5", "1 0 -9999", "0 1 2.5"]
    points = io.read_points(save("a.dat", "\n".join(lines)))
    assert f"line {lines.index('1 0 -9999') + 1}" in points.notes[0]
