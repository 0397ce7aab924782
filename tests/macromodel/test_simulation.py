import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import worldlink
from tests.support.files import read_table, write
from tests.support.processes import cli, eventually, free_port
from worldlink_model.stochastic import cluster

WILD = """
    log(C) = 0.5*log(Y) + 0.2*log(C(-1)) + @recode(Y>4, tanh((Y - 4)^1.5)/20, 0) + min(0, sin(Y))/9
    @identity Y = C + abs(G) + (C(-1) > 2 or G < 0)/100
    Z = @cnorm(Y - 4)^1.5
    @innov C 0.1
    @innov G 0.3
"""


def test_the_moments_of_a_lognormal(desk, tmp_path):
    events = write(
        tmp_path / "events.toml",
        '[[event]]\nname = "fall"\nvariable = "y"\ngrowth = true\nbelow = 0',
    )
    files = desk.files("dlog(Y) = 0.1\n@innov Y 0.3", Y=[1])
    done = cli(
        "solve",
        *files,
        "--from",
        2021,
        "--to",
        2022,
        "--draws",
        20000,
        "--seed",
        1,
        "--events",
        events,
        "--out",
        tmp_path / "y.csv",
    )
    assert done.returncode == 0, done.stderr
    own, exact = (
        read_table(tmp_path / "y_spread.csv").iloc[1],
        stats.lognorm(0.3 * 2**0.5, scale=np.exp(0.2)),
    )
    assert abs(own["mean"] - exact.mean()) < 4 * own["mean_error"]
    assert abs(own["sd"] - exact.std()) < 4 * own["sd_error"]
    dispersion = (exact.ppf(0.84135) - exact.ppf(0.15865)) / 2
    assert own[["median", "q05", "q95", "dispersion"]].tolist() == pytest.approx(
        [*exact.ppf([0.5, 0.05, 0.95]), dispersion], rel=0.02
    )
    assert own["bias"] == pytest.approx(np.exp(0.2) - own["mean"])
    assert read_table(tmp_path / "y.csv")["Y"][1] == pytest.approx(own["mean"])
    chance = stats.norm.cdf(-1 / 3)
    assert read_table(tmp_path / "y_events.csv")["probability"].tolist() == pytest.approx(
        [chance, chance, 1 - (1 - chance) ** 2], abs=0.012
    )


def test_batches_of_any_size_equal_solving_each_draw_alone(desk, monkeypatch):
    arguments = (*desk.files(WILD, C=[2], G=2), 2021, 2023, 120)
    together = worldlink.simulate(*arguments)["spread"]
    monkeypatch.setattr("worldlink_model.stochastic.simulation._CHUNK", 7)
    pd.testing.assert_frame_equal(worldlink.simulate(*arguments)["spread"], together, rtol=1e-9)
    assert not worldlink.simulate(*arguments, seed=1)["spread"].equals(together)


def test_failed_draws_are_counted_with_their_cause(desk):
    arguments = (*desk.files("A = 1\nB = log(A)\n@innov A 0.5"), 2021, 2021, 1000)
    failures = worldlink.simulate(*arguments)["failures"]
    assert 10 < len(failures) < 40
    assert failures["cause"].str.contains("equation B, 2021: log.A. needs a positive value").all()
    with pytest.raises(worldlink.SolveError, match=r"draws failed.*equation B"):
        worldlink.simulate(*arguments, max_failed=0.005)


def test_an_uncertain_exogenous_variable(desk):
    uncertain = {"G": {"percent": 10, "cumulative": True}}
    spread = worldlink.simulate(*desk.files("Y = 2*G", G=5), 2021, 2023, 5000, uncertain=uncertain)[
        "spread"
    ]
    np.testing.assert_allclose(spread["sd"], np.sqrt([1, 2, 3]), rtol=0.04)


@pytest.mark.parametrize("kind", ["normal", "reestimate"])
def test_drawn_coefficients_have_their_standard_error(desk, kind):
    x = np.linspace(1, 3, 41)
    y = (2 * x + np.random.default_rng(0).normal(size=41))[:40]
    files, settings = (
        desk.files("@coef b\nY = b*X", start="1980", X=x.tolist(), Y=y.tolist()),
        {"estimation": {"tune": True}},
    )
    spread = worldlink.simulate(
        *files, 2020, 2020, 400, settings=settings, errors="none", coefficient_draws=kind
    )["spread"]
    assert spread["sd"].item() == pytest.approx(
        3 * worldlink.estimate(*files)["coefficients"]["se"].item(), rel=0.12
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws_though_a_worker_is_lost(desk, processes):
    # With a lead every draw is solved alone, which leaves time to lose a worker.
    arguments = (*desk.files("log(Y) = 0.3*log(Y(1))\n@innov Y 0.1", Y=1), 2021, 2022, 800)
    dask, address, results = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{free_port()}", []
    processes.launch(
        [
            *dask,
            "scheduler",
            "--host",
            address,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
    )
    options = [
        "--host",
        "127.0.0.1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--nthreads",
        "1",
    ]
    workers = [processes.launch([*dask, "worker", address, *options]) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        running = threading.Thread(
            target=lambda: results.append(worldlink.simulate(*arguments, scheduler=address))
        )
        running.start()
        eventually(lambda: all(client.processing().values()))
        workers[0].kill()
        assert running.is_alive()
        running.join(120)
    pd.testing.assert_frame_equal(
        results[0]["spread"], worldlink.simulate(*arguments)["spread"], rtol=1e-9
    )


def test_all_who_need_a_cluster_without_workers_are_told_after_one_wait(desk, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_TIMEOUT", 1)
    monkeypatch.setattr(cluster, "_SHARED_FAILURE", 60)
    model = worldlink.Model(*desk.files("Y = 1\n@innov Y 0.1", Y=1))
    options = {"n_workers": 0, "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as idle:
        shared = cluster.Cluster(idle.scheduler_address)
        monkeypatch.setattr("worldlink_model.stochastic.simulation.Cluster", lambda _: shared)
        with ThreadPoolExecutor(3) as pool:
            calls = [pool.submit(model.simulate, 2021, 2021, 10, scheduler="it") for _ in range(3)]
    assert all("The Dask cluster at" in str(call.exception()) for call in calls)
    assert caplog.text.count("Waiting for a worker") == 1
