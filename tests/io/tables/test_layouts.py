"""Pairing of states, direction, further layouts, and advice that gives the right matrix when it is followed."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sddroot import InputError, io

CASES = Path(__file__).parents[1] / "cases"
COUNTS = np.array([[180, 16, 4], [5, 40, 5], [3, 6, 21]])
P = COUNTS / COUNTS.sum(axis=1, keepdims=True)
STATES = ("wood", "crop", "town")
LIFE = [[0.1, 0.3, 0, 0.6], [0, 0.5, 0.25, 0.25], [0, 0, 0.85, 0.15], [0, 0, 0, 1]]


def long(heading, values=COUNTS, first=STATES, second=STATES):
    lines = [f"{a},{b},{values[i, j]}" for i, a in enumerate(first) for j, b in enumerate(second)]
    return "\n".join([heading, *lines])


def square(corner="", values=COUNTS, rows=STATES, columns=STATES):
    lines = [[corner, *columns], *([name, *map(str, row)] for name, row in zip(rows, values, strict=True))]
    return "\n".join(map(",".join, lines))


def advice(path):
    """The options of each piece of advice, in order."""
    with pytest.raises(InputError) as refusal:
        io.read_transitions(path)
    return [remedy.options for remedy in refusal.value.remedies if remedy.options]


@pytest.mark.parametrize(
    "name, state, row",
    [
        ("long_r_melt.csv", "30 DPD", [0.25, 0.5, 0.22, 0.03]),
        ("long_prefixed_targets.csv", "Well", [0.85, 0.12, 0.03]),
        ("long_next_before_current.csv", "A", [0.9, 0.09, 0.01]),
        ("long_column_order.csv", "A", [0.9, 0.1]),
        ("later_year_in_rows.csv", "Forest 1995", [0.7, 0.25, 0.05]),
        ("two_heading_rows.tsv", "Wood", np.array([70.5, 25.2, 5]) / 100.7),
        ("space_before_percent.txt", "A", np.array([93.1, 4, 0.1]) / 97.2),
        ("long_repeated_counts.csv", "A", [0.8, 0.12, 0.08]),
        ("one_row_two_exits.csv", "moved", [0, 0, 1]),
        ("life_cycle_columns.csv", "seedling", LIFE[0]),
    ],
)
def test_the_cases(name, state, row):
    found = io.read_transitions(CASES / name)
    assert_allclose(found.matrix[found.labels.index(state)], row, atol=1e-14)


TIMES = [
    ("current", "next"),
    ("state", "nextState"),
    ("prev_rating", "rating"),
    ("rating_lag1", "rating"),
    ("old", "new"),
    ("before", "after"),
    ("lc1995", "lc2015"),
    ("state t", "state t+1"),
    ("s(t-1)", "s(t)"),
    ("class at start", "class at end"),
]


@pytest.mark.parametrize("early, late", TIMES)
@pytest.mark.parametrize("backwards", [False, True])
def test_every_layout_takes_its_direction_from_the_same_headings(early, late, backwards, save):
    first, second, values = (late, early, COUNTS.T) if backwards else (early, late, COUNTS)
    for text in (
        long(f"{first},{second},n", values),
        long(f"{first},{second},n", values, "123", "123"),
        square(f"{first} \\ {second}", values),
        square("", values, *([f"{state} {time}" for state in STATES] for time in (first, second))),
        f"{first},{second},,\n" + square("", values),
        f",{second},,\n" + square(first, values),
        square(second, values).replace("\n", f"\n{first},,,\n", 1),
    ):
        assert_allclose(io.read_transitions(save("a.csv", text)).matrix, P, err_msg=text)


def test_where_headings_say_nothing_the_sums_decide_in_either_layout(save):
    for text in (long("x,y,p", P.T), square("", P.T)):
        assert_allclose(io.read_transitions(save("a.csv", text)).matrix, P)


@pytest.mark.parametrize(
    "text",
    [long("lc15,lc95,n", COUNTS.T), long("rating,current_rating,n", COUNTS.T), square("next", COUNTS.T)],
)
def test_a_direction_in_doubt_is_asked_for(text, save):
    path = save("a.csv", text)
    assert advice(path) == [{"orientation": "rows"}, {"orientation": "columns"}]
    assert_allclose(io.read_transitions(path, orientation="columns").matrix, P)


def test_a_stated_orientation_is_of_the_file_and_not_of_its_headings():
    found = io.read_transitions(CASES / "long_next_before_current.csv", orientation="columns")
    assert_allclose(found.matrix[0], [0.9, 0.09, 0.01])


@pytest.mark.parametrize(
    "spell", [str.upper, "to_{}".format, "{} 2020".format, "{}.1".format, "{} (end)".format]
)
@pytest.mark.parametrize("heading", ["from,to,n", "Var1,Var2,Freq"])
def test_either_layout_pairs_the_same_spellings(spell, heading, save):
    columns = [*map(spell, STATES)][::-1]
    for text in (
        long(heading, COUNTS[:, ::-1], second=columns),
        square("", COUNTS[:, ::-1], columns=columns),
    ):
        found = io.read_transitions(save("a.csv", text))
        assert found.labels == list(STATES)
        assert_allclose(found.matrix, P)


@pytest.mark.parametrize(
    "text",
    [
        long("from,to,n", second=("forest", "crop", "town")),
        long("from,to,p", P, second=("W", "C", "T")),
        long("from,to,n").replace("crop,wood", "crop,Wood").replace("town,wood", "town,Wood"),
        "from,to,p\nwell,healthy,.9\nwell,dead,.1",
    ],
)
def test_a_pairing_in_doubt_adds_no_state(text, save):
    with pytest.raises(InputError, match=r"may be one state or two.*exact_names=True"):
        io.read_transitions(save("a.csv", text))


def test_names_that_are_states_of_their_own(save):
    path = save("a.csv", "from,to,n\nnew,open,9\nnew,shut,1\nopen,open,8\nopen,shut,2")
    assert_allclose(
        io.read_transitions(path, **advice(path)[0]).matrix, [[0, 0.9, 0.1], [0, 0.8, 0.2], [0, 0, 1]]
    )
    stages = "from,to,p\nill (early),ill (late),.2\nill (late),ill (last),.5"
    assert_allclose(
        io.read_transitions(save("b.csv", stages)).matrix, [[0.8, 0.2, 0], [0, 0.5, 0.5], [0, 0, 1]]
    )


@pytest.mark.parametrize(
    "text, right",
    [
        (long("from,to,p", P.T), P),
        (square("from/to", 100 * P.T), P),
        (square("2015/1995", P), P),
        ("x,y,p\na,a,.9\nb,a,.1\nb,b,.7\nc,b,.3", [[0.9, 0.1, 0], [0, 0.7, 0.3], [0, 0, 1]]),
        (",a,b\na,.1,0\nb,.3,.5", [[0.1, 0.3, 0.6], [0, 0.5, 0.5], [0, 0, 1]]),
        (",a,b,c\na,.1,.3,0\nb,0,.5,.25\nc,0,0,.85", LIFE),
        ("from,to,area\na,a,1.5\na,a,4.5\na,b,2\nb,b,7.1", [[0.75, 0.25], [0, 1]]),
    ],
)
def test_the_first_advice_gives_the_right_matrix(text, right, save):
    path = save("a.csv", text)
    assert_allclose(io.read_transitions(path, **advice(path)[0]).matrix, right, atol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,.9,.8,.02\nb,.1,.8,.1\nc,0,.2,.8",
        ",a,b,c\na,90.5,80,1.5\nb,10,80,10\nc,0,20,80",
        ",a,b\na,93.1%,6.9\nb,5%,95%",
        ",a,b,c\na,0,0,3.5\nb,.3,.5,0\nc,0,.25,.85",
        "from,to,p\na,b,.1\na,b,.2\nb,a,.1",
    ],
    ids=["a slip", "a slip in percent", "a missing sign", "births", "repeated chances"],
)
def test_counts_are_not_advised_for_faulty_probabilities(text, save):
    assert not advice(save("a.csv", text))


def test_a_life_cycle_keeps_its_deaths(save):
    found = io.read_transitions(CASES / "life_cycle_columns.csv")
    assert_allclose(found.matrix, LIFE)
    assert found.labels[-1] == "exit" and "leaves the chain" in " ".join(found.notes)
    annual = io.read_transitions(
        save("a.csv", ",a,b\na,10,0\nb,30,0"), orientation="columns", short_rows="exit"
    )
    assert_allclose(annual.matrix, [[0.1, 0.3, 0.6], [0, 0, 1], [0, 0, 1]])


def test_repeated_counts_stay_counts():
    found = io.read_transitions(CASES / "long_repeated_counts.csv")
    assert found.totals.tolist() == [100, 100, 0] and "summed, on line 5" in " ".join(found.notes)


def test_a_missing_count_of_stays_is_not_filled_up_to_100(save):
    found = io.read_transitions(save("a.csv", "from,to,count\na,a,90\na,b,10\nb,a,20"))
    assert_allclose(found.matrix, [[0.9, 0.1], [1, 0]])


@pytest.mark.parametrize("arrow", ["_to_", " to ", "->", " → ", ".to."])
def test_one_column_a_move(arrow, save):
    text = (CASES / "one_column_a_move.csv").read_text().replace("_to_", arrow)
    found = io.read_transition_groups(save("a.csv", text))
    assert list(found) == ["60", "61"] and found["60"].labels == ["well", "ill", "dead"]
    assert_allclose(found["60"].matrix, [[0.95, 0.04, 0.01], [0, 0.88, 0.12], [0, 0, 1]])


def test_headings_that_only_look_like_moves(save):
    bands = ("low to mid", "mid to high", "top")
    assert_allclose(io.read_transitions(save("a.csv", square("", COUNTS, bands, bands))).matrix, P)
    with pytest.raises(InputError, match="standard error"):
        io.read_transitions(save("a.csv", "age,a_to_b,a_to_b_se\n60,.1,.01"))


def test_percent_signs_that_stand_alone(save):
    found = io.read_transitions(save("a.txt", "A B\nA 90,5 % 9,5 %\nB 20 % 80 %"))
    assert_allclose(found.matrix, [[0.905, 0.095], [0.2, 0.8]])


@pytest.mark.parametrize("cell", ["NaN", "n/a", "", "about 180"])
def test_a_first_move_without_a_number_does_not_pass_for_the_heading(cell, save):
    with pytest.raises(InputError, match="line 2, column 3"):
        io.read_transitions(save("a.csv", long("next,current,n").replace("180", cell)))


def test_a_stay_that_is_misspelled_once(save):
    with pytest.raises(InputError, match="'wood' and 'wod' may be one state"):
        io.read_transitions(save("a.csv", long("from,to,n").replace("wood,wood", "wood,wod")))


@pytest.mark.parametrize(
    "text",
    [
        "a 1995,b 1995,\n9,4,a 2015\n1,16,b 2015",
        "2015,1995,,Remarks\n,a,b,\na,9,4,x\nb,1,16,y",
        "2015,1995\n\n,a,b\na,9,4\nb,1,16",
        "age,state,a,b\n60,a,9,1\n60,b,4,16",
        "Table 2,Counts\n,a,b\na,9,1\nb,4,16",
    ],
    ids=["labels at right", "a further column", "an empty line", "a constant column", "a title"],
)
def test_other_texts_neither_hide_a_direction_nor_make_one(text, save):
    assert_allclose(io.read_transitions(save("a.csv", text)).matrix, [[0.9, 0.1], [0.2, 0.8]])


def test_one_word_of_time_does_not_turn_a_table(save):
    path = save("a.csv", "segment,state,a,b\nNew customers,a,9,1\nNew customers,b,4,16")
    assert_allclose(io.read_transitions(path, **advice(path)[0]).matrix, [[0.9, 0.1], [0.2, 0.8]])


@pytest.mark.parametrize(
    "text, states",
    [
        ("-1,0,.1\n0,1,.2", 3),
        ("<5,5,.1\n5,>5,.2", 3),
        ("1,2,.5\n1,3,.5\n2,2,.5\n2,3,.5", 3),
        ("in,a,.5\nin,out,.3\na,b,1\nb,c,1\nc,c,.5\nc,out,.5", 5),
    ],
    ids=["signs", "bands", "numbers", "few stays"],
)
def test_a_first_and_a_last_state_stay_apart(text, states, save):
    assert len(io.read_transitions(save("a.csv", "from,to,p\n" + text)).labels) == states


def test_headings_and_labels_that_disagree_on_the_direction_are_asked_about(save):
    later, earlier = ([f"{state} {year}" for state in STATES] for year in (2015, 1995))
    with pytest.raises(InputError, match="orientation="):
        io.read_transitions(save("a.csv", long("before,after,count", first=later, second=earlier)))


def test_numbered_states_of_a_long_table_are_in_the_order_of_their_numbers(save):
    states = ("10", "9", "100")
    found = io.read_transitions(save("a.csv", long("from,to,count", first=states, second=states)))
    assert found.labels == ["9", "10", "100"]
    assert_allclose(found.matrix, P[np.ix_([1, 0, 2], [1, 0, 2])])
