import contextlib
import signal

import pandas as pd
import pytest

import netrel
from netrel.execution import Task, open_executor
from processes import free_port, listening, running, wait_until

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_what_a_local_run_gives(tmp_path, monkeypatch):
    port, water = free_port(), netrel.load_network("water")
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            running("distributed.cli.dask_scheduler", "--port", port, *local, cwd=tmp_path)
        )
        wait_until(lambda: listening(port), scheduler)
        workers = []
        for name in ("first", "second"):
            (tmp_path / name).mkdir()
            command = f"distributed.cli.dask_worker {address} --name {name} --nthreads 1 --no-nanny".split()
            workers.append(stack.enter_context(running(*command, *local, cwd=tmp_path / name)))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        addresses = {name: at for at, name in client.run(lambda dask_worker: dask_worker.name).items()}

        def tasks_run(name):
            counts = client.run(
                lambda dask_worker: dask_worker.state.executed_count, workers=[addresses[name]]
            )
            return counts[addresses[name]]

        command = f"netrel generate water --rows 12000 --scheduler {address} --out data.parquet".split()
        # The job cannot end while the second worker holds a shard, so the first dies in the midst of it.
        workers[1].send_signal(signal.SIGSTOP)
        with running(*command, cwd=tmp_path) as process:
            wait_until(lambda: tasks_run("first") >= 2, process)
            workers[0].kill()
            assert not (tmp_path / "data.parquet").exists()
            workers[1].send_signal(signal.SIGCONT)
            assert process.wait(180) == 0
        assert (
            netrel.load_dataset(tmp_path / "data.parquet").digest
            == netrel.generate(water, rows=12_000).digest
        )

        data, models = (
            netrel.generate(water, rows=200),
            ["ridge", "lightgbm", "structured", "gradient_boosting"],
        )
        here = netrel.compare(data, models[:3]).table
        options = {"params": {"gradient_boosting": {"n_estimators": 10**7}}, "time_limit": 6}
        before = tasks_run("second")
        remote = netrel.compare(data, models, scheduler=address, **options).table
        assert tasks_run("second") >= before + 18

        with open_executor(address, None) as executor:
            monkeypatch.setattr("netrel.execution.cluster._WAIT_SECONDS", 1)
            workers[1].kill()
            with pytest.raises(netrel.NetrelError, match="no workers left"):
                executor.call(Task(pow, (2, 5)))
    assert remote["status"].tolist() == ["ok", "ok", "ok", "timed out after 6 s"]
    scores = ["model", "cv_mse", "test_mse"]
    pd.testing.assert_frame_equal(remote[scores][:3], here[scores], check_exact=True)
    assert not list((tmp_path / "second").iterdir())


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("netrel.execution.cluster._WAIT_SECONDS", 1)
    with pytest.raises(netrel.NetrelError, match=r"Cannot reach a Dask scheduler at tcp://127\.0\.0\.1"):
        netrel.generate(netrel.load_network("bridge"), scheduler=f"tcp://127.0.0.1:{free_port()}")
