"""factor, solve, sparsify, resistance, compare and info, against dense answers."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import sddroot as sr


def walk_matrix(adjacency, totals, alpha):
    walk = adjacency / totals[:, None]
    mixture = sum(a * np.linalg.matrix_power(walk, r) for r, a in enumerate(alpha, 1) if a)
    return np.diag(totals) - totals[:, None] * mixture


def laplacian(adjacency):
    return np.diag(adjacency.sum(axis=1)) - adjacency


def distortion(approximate, exact):
    return np.abs(np.log(scipy.linalg.eigvalsh(approximate, exact))).max()


@pytest.mark.parametrize(("q", "method"), [(-1, "newton"), (1, "schur"), (-2, "maclaurin"), (3, "auto")])
def test_factor(run, precision, q, method):
    summary = run.json(f"factor M.npy --q {q} --method {method} --tol 1e-7 -o f.npz")
    C = sr.load("f.npz") @ np.eye(12)
    assert distortion(C @ C.T, scipy.linalg.fractional_matrix_power(precision, 1 / q)) <= 1e-7
    described = run.json("info f.npz")
    assert (described["kind"], described["power"], described["error"]) == ("factor", 1 / q, summary["error"])


@pytest.mark.parametrize("preconditioner", ["auto", "schur", "f.npz"])
def test_solve(run, precision, preconditioner):
    np.save("b.npy", b := np.random.default_rng(0).standard_normal((12, 3)))
    run("factor M.npy --method newton -o f.npz")
    run(f"solve M.npy b.npy --rtol 1e-12 --preconditioner {preconditioner} -o x.npy")
    assert np.allclose(np.load("x.npy"), np.linalg.solve(precision, b), rtol=0, atol=1e-10)


def test_solve_matches_rows_by_id(run):
    Path("M.csv").write_text(",a,b\na,2,-1\nb,-1,3\n")
    Path("b.csv").write_text("id;load\nb;2,5\na;0\n")
    assert "--for rhs" in run.error("solve M.csv b.csv --decimal ,")
    run("solve M.csv b.csv --for rhs '--decimal ,' -o x.csv")
    assert np.allclose(sr.io.read_vectors("x.csv", 2, ["b", "a"]), [1, 0.5])


@pytest.mark.parametrize(
    ("flags", "alpha"),
    [
        ("--window 5", [0.2] * 5),
        ("--alpha 0,3/4,1/4 --sampler uniform", [0, 0.75, 0.25]),
        ("--steps 9", [0] * 8 + [1]),
    ],
)
def test_sparsify(run, flags, alpha):
    summary = run.json(f"sparsify power_law:200 {flags} --seed 0 -o s.npz")
    adjacency = sr.gallery.power_law(200).toarray()
    exact = walk_matrix(adjacency, adjacency.sum(axis=1), alpha)
    sparse = sr.io.read_graph("s.npz").matrix.toarray()
    assert distortion(laplacian(sparse)[1:, 1:], exact[1:, 1:]) <= summary["error"]
    assert summary["error"] <= 0.5
    assert summary["edges"] == np.count_nonzero(sparse) // 2 <= 6 * 200 / 0.5**2


def test_sparsify_sddm(run, precision):
    run("sparsify M.npy --sddm --alpha 0,1 -o s.npy")
    totals = precision.diagonal()
    assert np.allclose(np.load("s.npy"), walk_matrix(np.diag(totals) - precision, totals, [0, 1]))


def test_sparsify_and_resistance_keep_the_ids(run, towns):
    names, adjacency = towns
    exact = walk_matrix(adjacency, adjacency.sum(axis=1), [0.5, 0.5])
    run("sparsify towns.csv --window 2 -o s.csv")
    written = sr.io.read_graph("s.csv")
    order = [written.labels.index(name) for name in names]
    assert np.allclose(laplacian(written.matrix.toarray())[np.ix_(order, order)], exact)

    Path("pairs.csv").write_text("Essen,Åre\nBern,Cork\n", encoding="utf-8")
    for flags, count in ("--pairs pairs.csv", 2), ("--pair Essen Bern", 1), ("", 5):
        summary = run.json(f"resistance towns.csv --window 2 --eps 0.05 {flags}")
        assert len(summary["resistance"]) == count
        for u, v, value in zip(summary["source"], summary["target"], summary["resistance"], strict=True):
            current = np.eye(5)[names.index(u)] - np.eye(5)[names.index(v)]
            assert value == pytest.approx(current @ np.linalg.pinv(exact, 1e-10) @ current, rel=0.05)


def test_resistance_between_components_is_strict_json(run):
    Path("g.edges").write_text("10 20\n30 40\n")
    assert run.json("resistance g.edges --pair 10 40 --plot r.png")["resistance"] == ["inf"]
    assert "no vertex '0'" in run.error("resistance g.edges --pair 0 40")


def test_compare_on_a_file(run, precision):
    rows = run.json("compare M.npy --methods newton,exact --q -1,2 --tol 1e-4 --seeds 2 -o t.csv")["rows"]
    assert [(row["q"], row["method"]) for row in rows] == [
        (q, m) for q in (-1, 2) for m in ("newton", "exact")
    ]
    assert rows[0]["condition"] == pytest.approx(np.linalg.cond(precision), rel=0.01)
    assert len(Path("t.csv").read_text().splitlines()) == 5


def test_info_tells_the_kinds_apart(run, precision, towns):
    np.save("A.npy", towns[1])
    np.save("L.npy", laplacian(towns[1]))
    np.save("P.npy", [[0.5, 0.5], [0, 1]])
    assert run.json("info M.npy")["structure"] == "SDDM"
    assert run.json("info L.npy")["nullity"] == 1
    assert run.json("info A.npy")["edges"] == run.json("info towns.csv")["edges"] == 5
    assert run.json("info P.npy")["absorbing"] == ["1"]
    assert run.json("info grid2d:3 --as graph")["degree_range"] == [2, 4]


def test_a_file_comes_before_a_gallery_name(run):
    Path("star").write_text("2,-1\n-1,2\n")
    assert run.json("info star --as matrix")["n"] == 2


def test_an_unsymmetric_graph_names_its_flag(run, data):
    command = f"info '{data}/graphs/baltim_k4.gwt'"
    assert "--symmetrize" in run.error(command)
    assert run.json(f"{command} --symmetrize --weight none")["weight_range"] == [1, 1]
