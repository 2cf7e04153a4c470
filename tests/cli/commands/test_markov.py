import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from click.testing import CliRunner

import sddroot as sr
from sddroot.cli import main


@pytest.fixture
def walk(towns):
    """The lazy walk on towns.csv, and its fractional walk for gamma = 1/2."""
    degrees = towns[1].sum(axis=1)
    P = (np.eye(5) + towns[1] / degrees[:, None]) / 2
    values, vectors = np.linalg.eig(np.eye(5) - P)
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return P, np.eye(5) - vectors * roots @ np.linalg.inv(vectors)


def test_root_prints_the_matrix_and_what_the_power_means(run):
    Path("p.csv").write_text(",up,=down\nup,82%,18%\n=down,18%,82%\n")
    text = run("markov root p.csv --q 2").stdout
    assert re.search(r"=down +0\.100000 +0\.900000", text)
    assert all(words in text for words in ("largest error", "matrix power", "not the entrywise", "by 100"))
    assert run("markov root p.csv --q 2 -o x.xlsx --quiet").stdout == ""
    written = sr.io.read_transitions("x.xlsx")
    assert written.labels == ["up", "=down"]
    assert np.allclose(written.matrix, [[0.9, 0.1], [0.1, 0.9]])


def test_every_public_table_gives_a_root_after_the_flags_it_names(run, data):
    files = [path for path in (data / "transitions").iterdir() if path.is_file()]
    assert len(files) >= 8
    for path in files:
        flags = []
        while (result := CliRunner().invoke(main, ["info", str(path), "--as=transitions", *flags])).exit_code:
            named = re.search(r"(--[\w-]+)(?: (?!to )(\w+))?", result.stderr)[0].split()
            assert named[0] not in flags
            assert named[0] in run.error(f"markov root '{path}' --q 8 {' '.join(flags)}")
            flags += named
        summary = run.json(f"markov root '{path}' --q 8 {' '.join(flags)}")
        keywords = {name[2:].replace("-", "_"): value for name, value in zip(*[iter(flags)] * 2, strict=True)}
        P = sr.io.read_transitions(
            path, **{k: int(v) if v.isdigit() else v for k, v in keywords.items()}
        ).matrix
        X = np.array(summary["matrix"])
        assert X.min() >= 0 and np.allclose(X.sum(axis=1), 1)
        assert np.abs(np.linalg.matrix_power(X, 8) - P).max() == pytest.approx(
            summary["largest_error"], abs=1e-12
        )


def test_a_chain_without_a_root_warns_in_one_line_or_fails(run):
    np.save("p.npy", [[0.1, 0.9], [0.9, 0.1]])
    warning = run("markov root p.npy --q 2 --quiet").stderr
    assert warning.startswith("Warning: X^2") and warning.count("\n") == 1
    run.error("markov root p.npy --q 2 --method principal", status=1)


def test_generator_and_horizon(run):
    Q = np.array([[-0.3, 0.2, 0.1], [0.4, -0.5, 0.1], [0, 0, 0]])
    np.save("p.npy", scipy.linalg.expm(Q))
    np.save("q.npy", Q)
    assert np.allclose(run.json("markov generator p.npy")["matrix"], Q)
    assert "--rates" in run.error("markov generator q.npy")
    assert np.allclose(
        run.json("markov generator q.npy --rates --horizon 1/8")["matrix"], scipy.linalg.expm(Q / 8)
    )


def test_a_large_chain_is_sent_to_a_command_that_works(run):
    advice = re.search(r"sddroot (markov walk .*?) with", run.error("markov root grid2d:50 --q 8"))[1]
    assert sum(run.json(f"{advice} --start 0")["probability"]) == pytest.approx(1)


def test_walk_acts_from_the_right_side(run, walk):
    P, fractional = walk
    np.save("v.npy", v := np.array([0.1, 0.2, 0.3, 0.4, 0]))
    for flags, T in (
        ("--gamma 1/2", fractional),
        ("--gamma 1/2 --method newton", fractional),
        ("--horizon 1/8", scipy.linalg.fractional_matrix_power(P, 1 / 8)),
    ):
        command = f"markov walk towns.csv --graph {flags}"
        assert np.allclose(run.json(f"{command} --start Cork")["probability"], T[2], atol=1e-5)
        assert np.allclose(run.json(f"{command} --distribution v.npy")["probability"], v @ T, atol=1e-5)
        assert np.allclose(run.json(f"{command} --values v.npy")["expectation"], T @ v, atol=1e-5)


def test_walk_reads_a_directed_edge_list_on_request(run):
    Path("links.csv").write_text("source,target,weight\na,b,3\na,c,1\nb,c,2\nc,a,1\nc,d,1\n")
    moves = np.array([[0, 0.75, 0.25, 0], [0, 0, 1, 0], [0.5, 0, 0, 0.5], [0, 0, 0, 1]])
    rest = scipy.linalg.sqrtm((np.eye(3) - moves[:3, :3]) / 2).real
    command = "markov walk links.csv --directed --gamma 1/2"
    found = run.json(f"{command} --start a")["probability"]
    assert np.allclose(found, [*(np.eye(3) - rest)[0], rest[0].sum()], atol=1e-6)
    assert "exclude each other" in run.error(f"{command} --start a --symmetrize")
    assert "--start" in run.error(command)


def test_explicit_walk(run, towns, walk):
    sr.io.write_matrix("p.csv", walk[0], towns[0])
    summary = run.json("markov walk p.csv --gamma 0.5 --eps 0.05 --seed 0 -o w.mtx")
    written = sr.io.read_matrix("w.mtx")
    assert written.labels == towns[0] and summary["error"] <= 0.05
    assert np.allclose(written.matrix.toarray(), walk[1], atol=0.05)


CASES = Path(__file__).parents[2] / "io" / "cases"


def test_every_group_is_converted_and_reads_back(run):
    summary = run.json(f"markov root {CASES}/by_age.csv --q 12 -o months.csv --ranges ranges.csv")
    months, years = (sr.io.read_transition_groups(path) for path in ("months.csv", CASES / "by_age.csv"))
    assert (
        summary["groups"] == list(months) == ["60", "70"] and "70: by the digits" in summary["least_certain"]
    )
    for age, chain in months.items():
        np.testing.assert_allclose(np.linalg.matrix_power(chain.matrix, 12), years[age].matrix, atol=1e-10)
        np.testing.assert_allclose(sr.io.read_transitions("ranges.csv", group=age).matrix, chain.matrix)
    assert "70  " in run(f"markov generator {CASES}/by_age.csv").stdout
    assert "must end in" in run.error(f"markov root {CASES}/by_age.csv --q 12 -o months.mtx")


def test_the_flags_of_the_rules(run):
    command, P = f"markov root {CASES}/pd_five_year.csv", sr.io.read_transitions(CASES / "pd_five_year.csv")
    assert "pass --keep-absorption" in run(f"{command} --q 5").stderr
    sr.io.write_matrix("mask.csv", mask := np.triu(np.ones((5, 5)), -1), P.labels)
    found = run.json(f"{command} --q 5/2 --keep-absorption --monotone --allowed mask.csv --weights relative")
    with pytest.warns(sr.AccuracyWarning):
        right = sr.markov.root(P, 2.5, keep_absorption=True, monotone=True, allowed=mask, weights="relative")
    np.testing.assert_allclose(found["matrix"], right.matrix)
    assert (
        run.json(f"markov generator {CASES}/pd_five_year.csv --method optimize --monotone")["method"]
        == "optimize"
    )


def test_the_likeliest_rates_with_their_ranges(run):
    summary = run.json(f"markov generator {CASES}/zero_count_range.csv --method likelihood --ranges r.csv")
    rates = sr.markov.generator(sr.io.read_transitions(f"{CASES}/zero_count_range.csv"), method="likelihood")
    written = np.genfromtxt("r.csv", delimiter=",", names=True, encoding="utf-8-sig")
    assert summary["method"] == "likelihood"
    for name, values in zip(("rate", "low", "high"), (rates.matrix, *rates.ranges), strict=True):
        np.testing.assert_allclose(written[name], values.ravel())


def test_keep_balance(run):
    np.savetxt("counts.txt", [[60, 30, 0, 9], [30, 50, 12, 0], [0, 12, 40, 25], [9, 0, 25, 90]], "%d")
    assert sr.markov.detailed_balance(
        run.json("markov root counts.txt --q 5 --keep-balance")["matrix"]
    ).reversible
