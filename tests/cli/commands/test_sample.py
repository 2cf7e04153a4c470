import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import sddroot as sr


@pytest.mark.parametrize("method", ["newton", "auto"])
def test_draws_have_the_mean_and_covariance(run, precision, method):
    np.save("h.npy", h := np.arange(12.0))
    summary = run.json(f"sample M.npy -n 4000 --method {method} --potential h.npy --seed 1 -o x.npy")
    z = (np.load("x.npy") - np.linalg.solve(precision, h)) @ np.linalg.cholesky(precision)
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(4000)
    assert np.abs(np.cov(z.T) - np.eye(12)).max() < 6 / np.sqrt(4000)
    assert summary["error"] <= 1e-6 and summary["why"]
    assert summary["method"] == method or method == "auto"


def test_the_seed_shown_repeats_the_run_on_any_threads(run):
    command = "sample grid2d:12 -n 40 --method schur"
    seed = run.json(f"{command} -o a.npy")["seed"]
    assert f"  {seed}\n" in run(f"{command} --seed {seed} --threads 1 -o b.csv").stdout
    assert np.array_equal(np.load("a.npy"), np.loadtxt("b.csv", delimiter=",", skiprows=1))
    assert run.json(command)["seed"] != seed


def test_a_saved_factor_draws_and_gives_moments(run, precision):
    run("factor M.npy --q -2 -o f.npz")
    values, vectors = np.linalg.eigh(precision)
    assert np.allclose(run.json("sample f.npz --moments")["sd"], np.sqrt(vectors**2 @ values**-0.5), 1e-5)
    run("sample f.npz -n 3 --seed 4 -o x.npy")
    assert np.array_equal(np.load("x.npy"), sr.GaussianField.from_factor(sr.load("f.npz")).sample(3, rng=4))
    assert "no effect on a saved factor" in run.error("sample f.npz --tol 1e-3")


def test_power_and_mean(run, precision):
    np.save("m.npy", np.arange(12.0))
    summary = run.json("sample M.npy --power 2 --mean m.npy --moments")
    assert np.allclose(summary["sd"], np.sqrt(np.linalg.inv(precision @ precision).diagonal()), 1e-5)
    assert summary["mean"] == list(range(12))


def test_estimated_moments_lie_within_their_standard_errors(run, precision):
    summary = run.json("sample M.npy --moments -n 200 --seed 0")
    scores = (summary["sd"] - np.sqrt(np.linalg.inv(precision).diagonal())) / summary["sd_standard_error"]
    assert 0.2 < np.abs(scores).max() < 4


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("id,value\nEssen,2\nÅre,-1\n", "--noise-variance 0.25"),
        ("id,value,sd\nEssen,2,0.5\nÅre,-1,0.5\n", ""),
        ("Essen,2,0.5\nÅre,-1,0.5\n", "--noise sd"),
    ],
)
def test_posterior_of_a_car_by_the_users_ids(run, towns, table, flags):
    names, adjacency = towns
    Path("seen.csv").write_text(table, encoding="utf-8")
    summary = run.json(f"sample towns.csv --car 0.9 --tau 2 --observations seen.csv {flags} --moments")
    covariance = np.linalg.inv(2 * (np.diag(adjacency.sum(1)) - 0.9 * adjacency) + np.diag([4, 0, 0, 0, 4]))
    assert summary["id"] == names
    assert np.allclose(summary["mean"], covariance @ [-4, 0, 0, 0, 8])
    assert np.allclose(summary["sd"], np.sqrt(covariance.diagonal()))


def test_scaled_icar_and_its_labelled_draws(run, towns):
    names, adjacency = towns
    variances = np.linalg.pinv(np.diag(adjacency.sum(axis=1)) - adjacency).diagonal()
    summary = run.json("sample towns.csv --icar --scale --moments")
    assert np.allclose(np.square(summary["sd"]), variances / np.exp(np.log(variances).mean()))
    run("sample towns.csv --icar -n 2 -o x.csv")
    assert Path("x.csv").read_text(encoding="utf-8").splitlines()[0] == ",".join(names)


def test_islands_are_reported(run, data):
    assert "6, 8, 11" in run(f"sample '{data}/graphs/scotland.graph' --icar").stdout


def test_memory_does_not_grow_with_the_draws(run):
    command = "sample grid2d:30 --method exact --threads 2 -o x.npy -n"
    run(f"{command} 64")
    tracemalloc.start()
    try:
        run(f"{command} 3000")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < Path("x.npy").stat().st_size / 5


def test_a_cluster_gives_the_local_draws_and_gets_the_factor_once(run, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("sddroot.cli.cluster.CHUNK_ENTRIES", 1)
    command = "sample grid2d:12 -n 150 --method schur --seed 3"
    run(f"{command} -o here.npy")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=False, **settings) as cluster:
        run(f"{command} -o there.npy --scheduler {cluster.scheduler_address}")
        made = [step[0] for step in cluster.scheduler.transition_log if step[1:3] == ("processing", "memory")]
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        assert "no workers" in run.error(f"{command} --scheduler {cluster.scheduler_address}")
    assert np.array_equal(np.load("here.npy"), np.load("there.npy"))
    assert sum(str(key).startswith("sampler") for key in made) == 1


@pytest.mark.parametrize(
    ("method", "ran"), [("auto", "spectral"), ("spectral", "spectral"), ("newton", "newton")]
)
def test_a_periodic_matern_field_is_stationary(run, method, ran):
    flags = f"sample 12x9 --matern 4 --variance 2 --periodic --method {method} --seed 1"
    assert run.json(f"{flags} -n 4000 -o x.npy")["method"] == ran
    draws = np.load("x.npy").reshape(-1, 12, 9)
    assert np.abs(draws.var(axis=0) / draws.var() - 1).max() < 5 * np.sqrt(2 / 4000)
    assert draws.var() == pytest.approx(2, rel=0.2)
    across, beside = ((draws[:, 0] * draws[:, k]).mean() for k in (-1, 1))
    assert across == pytest.approx(beside, rel=0.1) and across > 0.5 * draws.var()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("grid2d:8 --matern 3", "sides of a grid"),
        ("grid2d:8 --periodic", "without --matern"),
        ("grid2d:8 --method spectral", "Pass --matern"),
        ("8x8 --matern 3 --power 2", "with --matern"),
        ("8x8 --matern 3 --icar", "exclude each other"),
        ("8x8 --matern 3 --header", "no effect"),
    ],
)
def test_matern_flags_that_do_not_fit(run, flags, message):
    assert message in run(f"sample {flags}", status=2).stderr
