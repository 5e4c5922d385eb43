"""Sweeps, here and on executors."""

import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import epicycle as ep
from epicycle import _native, _remote

BALL = """
params = { e = 0.5, g = 10 }
require = "g > 0"
actors.wind = { type = "Table", file = "calm.csv" }
state = { h = 5, v = 0 }
der = { h = "v", v = "wind.y - g" }
transition = [{ name = "bounce", guard = "h <= 0", set = { v = "-e*v" } }]
run = { stop = 6 }
"""
MEASURES = {"first": "time(bounce)", "bounces": "count(bounce)", "fast": "ever(v > 6)"}


@pytest.fixture
def model(tmp_path: Path) -> ep.Model:
    (tmp_path / "calm.csv").write_text("t,y\n0,0\n9,0\n")
    # This one is too large to go with every batch.
    (tmp_path / "gusts.csv").write_text("t,y\n" + "".join(f"{t},{t % 3}\n" for t in range(20_000)))
    (tmp_path / "ball.toml").write_text(BALL)
    return ep.load(tmp_path / "ball.toml")


def study(tmp_path: Path, runs: int) -> dict[str, Any]:
    files = [str(tmp_path / name) for name in ("calm.csv", "gusts.csv")]
    vary = {"e": "uniform(0.5, 1)", "g": "normal(10, 5)", "wind.file": files}
    return {"vary": vary, "runs": runs, "measures": MEASURES, "seed": 7}


def remove_data(tmp_path: Path) -> None:
    for name in ("calm.csv", "gusts.csv", "ball.toml"):
        (tmp_path / name).unlink(missing_ok=True)


def test_rows_are_arrays_a_frame_and_a_file(model: ep.Model, tmp_path: Path) -> None:
    vary: dict[str, Any] = {"g": np.array([-1, 10, 40]), "e": "0.5:1:2"}
    rows = ep.sweep(model, vary, measures=MEASURES, out=tmp_path / "rows.csv")
    assert list(rows["status"]) == ["failed", "failed", "zeno", "finished", "zeno", "finished"]
    np.testing.assert_allclose(rows["first"], [np.nan, np.nan, 1, 1, 0.5, 0.5], atol=1e-9)
    assert rows["bounces"][3] == 3
    from_file = pd.read_csv(tmp_path / "rows.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(rows.frame(), from_file, check_dtype=False, check_exact=True)
    assert "6 runs" in repr(rows)
    assert "Quantiles" in rows._repr_html_()

    rows = pickle.loads(pickle.dumps(rows))
    assert rows.replay(5).final == {"h": rows["h"][5], "v": rows["v"][5]}
    with pytest.raises(ep.Error, match="g = -1"):
        rows.replay(0)
    with pytest.raises(ep.Error, match="did you mean `e`"):
        ep.sweep(model, {"ee": [1]})


def test_a_sweep_that_was_cut_short_resumes_on_an_executor(model: ep.Model, tmp_path: Path) -> None:
    def give_up(rows: int, total: int) -> None:
        if rows > 0:
            raise KeyboardInterrupt

    out = tmp_path / "rows.csv"
    with pytest.raises(KeyboardInterrupt):
        ep.sweep(model, **study(tmp_path, 100), out=out, progress=give_up)
    assert 1 < len(out.read_text().splitlines()) < 201
    with ThreadPoolExecutor(3) as threads:
        resumed = ep.sweep(model, **study(tmp_path, 100), out=out, executor=threads)
    assert resumed.frame().equals(ep.sweep(model, **study(tmp_path, 100)).frame())
    (tmp_path / "gusts.csv").write_text("t,y\n0,1\n9,1\n")
    with pytest.raises(ep.Error, match="a data file of the model has changed"):
        ep.sweep(model, **study(tmp_path, 100), out=out)


def test_a_worker_compiles_once(model: ep.Model, monkeypatch: pytest.MonkeyPatch) -> None:
    builds, build = [], _native.Sweep

    def counted(*arguments: Any) -> _native.Sweep:
        builds.append(arguments)
        return build(*arguments)

    monkeypatch.setattr(_native, "Sweep", counted)
    with ThreadPoolExecutor(4) as threads:
        assert len(ep.sweep(model, {"e": "0.9:1:200"}, executor=threads)) == 200
    # One is the client's own.
    assert len(builds) == 2
    assert _remote.run_batch("unknown", None, ep.__version__, 0, 1) is None
    with pytest.raises(ep.Error, match="install the same wheel"):
        _remote.run_batch("unknown", None, "0.0.0", 0, 1)


def test_processes_give_the_same_rows(model: ep.Model, tmp_path: Path) -> None:
    local = ep.sweep(model, **study(tmp_path, 50))
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as processes:
        remote = ep.sweep(model, **study(tmp_path, 50), executor=processes)
    assert remote.frame().equals(local.frame())
    assert remote.report() == local.report()


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(model: ep.Model, tmp_path: Path) -> None:
    local = ep.sweep(model, **study(tmp_path, 300), out=tmp_path / "local.csv")
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:  # type: ignore[no-untyped-call]
        workers = list(client.run(os.getpid).values())
        killed_at: list[int] = []
        assert len({os.getpid(), *workers}) == 3

        def kill_one(rows: int, total: int) -> None:
            # From here on, only what travels with the sweep can supply the data.
            remove_data(tmp_path)
            if rows > total // 10 and not killed_at:
                killed_at.append(rows)
                os.kill(workers[0], signal.SIGKILL)

        out = tmp_path / "remote.csv"
        remote = ep.sweep(model, **study(tmp_path, 300), executor=client, out=out, progress=kill_one)
        assert workers[0] not in client.run(os.getpid).values()
    assert 60 < killed_at[0] < 400
    assert set(local["status"]) == {"finished", "zeno", "failed"}
    assert out.read_bytes() == (tmp_path / "local.csv").read_bytes()
    assert remote.frame().equals(local.frame())
    assert repr(remote) == repr(local)
