"""A column of noise holds variances or standard deviations, and its heading says which."""

import pytest

import sddroot as sr

HEADINGS = {
    **dict.fromkeys(["variance", "Var", "noise_variance", "sigma2", "σ²"], (0.25, 9.0)),
    **dict.fromkeys(["sd", "Std Dev", "noise_sd", "sigma", "σ", "standard error"], (0.5, 3.0)),
}


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("line", ["{x},{y},{value},{noise}\n", "{noise},{value},{y},{x}\n"])
def test_the_noise_of_points_comes_back_as_a_variance(save, heading, line):
    first, second = HEADINGS[heading]
    text = line.format(x="x", y="y", value="value", noise=heading)
    text += line.format(x=0.1, y=0.2, value=7.5, noise=first)
    text += line.format(x=0.3, y=0.4, value=-2.5, noise=second)
    points = sr.io.read_points(save("points.csv", text))
    assert points.noise_variance.tolist() == [0.25, 9]
    assert points.values.tolist() == [7.5, -2.5] and points.coordinates.tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize("heading", HEADINGS)
def test_the_noise_of_observations_comes_back_as_a_variance(save, heading):
    first, second = HEADINGS[heading]
    seen = sr.io.read_observations(
        save("seen.csv", f"id,value,{heading}\n2,7.5,{first}\n0,-2.5,{second}\n"), 3
    )
    assert seen.noise_variance.tolist() == [0.25, 9]
    assert seen.values.tolist() == [7.5, -2.5] and seen.indices.tolist() == [2, 0]


@pytest.mark.parametrize("heading", ["sd", "variance"])
def test_negative_noise_is_refused(save, heading):
    with pytest.raises(sr.InputError, match=f"line 3: the {heading} is negative"):
        sr.io.read_points(save("a.csv", f"x,y,zinc,{heading}\n0,0,5,1\n1,0,6,-1\n0,1,7,1\n"))
