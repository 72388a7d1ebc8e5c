import csv
import math
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import AURICLE, ROOT, SMALL, run, summary

sys.path.insert(0, str(ROOT / "scripts"))
from sweep_design import latin_hypercube  # noqa: E402
from sweep_file import Range, Sweep, SweepError, parse_range, read_sweep  # noqa: E402


def start(folder, collection, head, search, *options, env=(), **process):
    fixed = "\n".join([*SMALL["restorer"], "train.epochs=3", "data.tests="])
    (folder / "s.ini").write_text(
        f"[sweep]\nconfig = restorer_fast.ini\n{head}\n[fixed]\n{fixed}\n[search]\n{search}\n"
    )
    words = [
        sys.executable,
        ROOT / "scripts/sweep.py",
        folder / "s.ini",
        "--data",
        collection,
        "--out",
        folder / "out",
        *options,
    ]
    return subprocess.Popen(
        words, env=os.environ | {"AURICLE": str(AURICLE)} | dict(env), **{"stdout": subprocess.DEVNULL} | process
    )


def ranking(folder):
    with (folder / "out/ranking.csv").open() as file:
        return list(csv.DictReader(file))


def test_two_workers_share_a_grid_and_go_on_past_a_failure(collection, tmp_path):
    workers = [
        start(tmp_path, collection, "sampler = grid\npruner = none", "optimiser.learning_rate = 0, 0.01, -1")
        for _ in range(2)
    ]
    assert [worker.wait(300) for worker in workers] == [0, 0]
    rows = ranking(tmp_path)
    assert [(row["state"], row["optimiser.learning_rate"]) for row in rows] == [
        ("complete", "0.01"),
        ("complete", "0"),
        ("fail", "-1"),
    ]
    assert "optimiser.learning_rate" in rows[2]["error"] and (tmp_path / "out/sweep.png").stat().st_size
    run("train", "--config", tmp_path / "out/best.ini", "--data", collection, "--out", tmp_path / "again")
    assert summary(tmp_path / "again")["val_mse_db2"] == pytest.approx(float(rows[0]["val_mse_db2"]), rel=1e-4)


def test_folds_are_ranked_by_their_mean(collection, tmp_path):
    search = "optimiser.learning_rate = 0, 0.01\ndata.fold = int 1 2"
    worker = start(
        tmp_path, collection, "sampler = grid\npruner = none", search, "--set", "data.folds=2", stdout=subprocess.PIPE
    )
    printed = worker.communicate(timeout=300)[0].decode()
    scores = [float(row["val_mse_db2"]) for row in ranking(tmp_path) if row["optimiser.learning_rate"] == "0.01"]
    best = printed.partition("standard error")[2].splitlines()[1].split()
    assert best[:3] == ["2", "of", "2"] and best[5] == "0.01"
    assert float(best[3]) == pytest.approx(sum(scores) / 2, rel=1e-3)


def test_an_interrupted_sweep_finishes_its_trial(collection, tmp_path):
    words = (tmp_path, collection, "trials = 2", "optimiser.learning_rate = log 1e-4 1e-2", "--set", "train.epochs=60")
    worker = start(*words)
    while not (tmp_path / "out/trial-0000/metrics.jsonl").exists():
        assert worker.poll() is None
        time.sleep(0.01)
    worker.send_signal(signal.SIGTERM)
    assert worker.wait(300) == 1
    assert start(*words, "--parallel", "2").wait(300) == 0
    assert [row["state"] for row in ranking(tmp_path)] == ["complete", "complete"]


def wait_for_an_epoch(worker, folder):
    while not (folder / "out/trial-0000/metrics.jsonl").exists():
        assert worker.poll() is None
        time.sleep(0.01)


ONE_LONG_TRIAL = ("sampler = grid", "optimiser.learning_rate = 0.01,", "--set", "train.checkpoint_seconds=1000")


def test_a_signal_to_the_whole_job_saves_the_trial(collection, tmp_path):
    worker = start(tmp_path, collection, *ONE_LONG_TRIAL, "--set", "train.epochs=100000", start_new_session=True)
    wait_for_an_epoch(worker, tmp_path)
    os.killpg(worker.pid, signal.SIGTERM)
    assert worker.wait(300) == 1
    assert "--resume" in (tmp_path / "out/trial-0000/log.txt").read_text().splitlines()[-1]
    assert (tmp_path / "out/trial-0000/last.h5").exists()


def failing_once(folder, fault):
    """A stand-in for the program, which fails the first time."""
    script = folder / "auricle"
    script.write_text(f'#!/bin/sh\n[ -e "$0.ran" ] && exec "{AURICLE}" "$@"\ntouch "$0.ran"\n{fault}\n')
    script.chmod(0o755)
    return {"AURICLE": str(script)}


def test_a_killed_trial_is_resumed(collection, tmp_path):
    assert start(tmp_path, collection, *ONE_LONG_TRIAL, env=failing_once(tmp_path, "kill -9 $$")).wait(300) == 0
    assert [row["state"] for row in ranking(tmp_path)] == ["complete"]


def test_a_full_disk_and_a_torn_journal_cost_no_trial(collection, listener, tmp_path):
    env = failing_once(tmp_path, "echo 'error: last.h5: cannot write: No space left on device' >&2; exit 1")
    words = (tmp_path, collection, *ONE_LONG_TRIAL)
    assert b"No space left" in start(*words, env=env, stderr=subprocess.PIPE).communicate(timeout=300)[1]
    with (tmp_path / "out/study.log").open("a") as journal:
        journal.write('{"op_code":7,"worker_')
    assert start(*words, env=env).wait(300) == 0
    assert [row["state"] for row in ranking(tmp_path)] == ["complete"]
    for option in ("--data", "--val"):
        said = start(*words, option, listener, stderr=subprocess.PIPE, text=True).communicate(timeout=300)[1]
        assert f"other {option}" in said


def test_an_old_optuna_is_named(collection, tmp_path):
    (tmp_path / "optuna.py").write_text('__version__ = "3.1.0"')
    worker = start(tmp_path, collection, *ONE_LONG_TRIAL, env={"PYTHONPATH": str(tmp_path)}, stderr=subprocess.PIPE)
    said = worker.communicate(timeout=300)[1].decode()
    assert worker.returncode == 1 and "3.1.0" in said and "Optuna 4" in said and "Traceback" not in said


def test_a_hopeless_trial_is_pruned(collection, tmp_path):
    """The trials are long enough for the sweep to look at each many times."""
    search = "optimiser.learning_rate = 0.01, 0.011, 0.012, 0"
    assert (
        start(
            tmp_path, collection, "sampler = grid", search, "--set", "train.epochs=300", "--set", "data.max_samples=0"
        ).wait(300)
        == 0
    )
    last = ranking(tmp_path)[-1]
    assert (last["state"], last["optimiser.learning_rate"]) == ("pruned", "0")


def test_a_quoted_choice_may_hold_commas():
    assert parse_range('"lstm, gru", head').values == ["lstm, gru", "head"]


def test_sweep_files(tmp_path):
    assert all(read_sweep(path).search for path in ROOT.glob("configs/sweeps/*.ini"))
    for line, cause in (("a.b = 0,1, 0,2", "decimal marks"), ("a.b = log 0 1", "above 0"), ("[sweeep]", "sweeep")):
        (tmp_path / "s.ini").write_text(f"[Sweep]\r\nconfig = 'pinn'\r\n[search]\r\n{line}\r\n", encoding="utf-16")
        with pytest.raises(SweepError, match=cause):
            read_sweep(tmp_path / "s.ini")
    (tmp_path / "s.ini").write_text("[sweep]\nconfig = pinn\ndata = Köln\n[search]\na.b = 1, 2\n", encoding="cp1252")
    with pytest.raises(SweepError, match="UTF-8"):
        read_sweep(tmp_path / "s.ini")


def test_a_plugins_keys_can_be_searched(attention, collection, tmp_path):
    (tmp_path / "s.ini").write_text(
        f"[sweep]\nconfig = {ROOT}/examples/new_model/new_model.ini\nsampler = grid\nplugin = {attention}\n"
        "[fixed]\ntrain.epochs = 1\ndata.bins = 8\n[search]\nattention.heads = 1, 2\n"
    )
    words = [
        sys.executable,
        ROOT / "scripts/sweep.py",
        tmp_path / "s.ini",
        "--data",
        collection,
        "--out",
        tmp_path / "out",
    ]
    subprocess.run(words, env=os.environ | {"AURICLE": str(AURICLE)}, check=True)
    assert sorted((row["attention.heads"], row["state"]) for row in ranking(tmp_path)) == [
        ("1", "complete"),
        ("2", "complete"),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_first_trials_cover_every_range(seed):
    ranges = {"a": "log 1e-4 1", "b": "uniform 0 4", "c": "int 0 3", "d": "choice 0 1"}
    sweep = Sweep(search={key: Range(text.split()[0], text.split()[1:]) for key, text in ranges.items()})
    points = latin_hypercube(sweep, 4, seed)
    assert sorted(math.floor(math.log10(point["a"])) for point in points) == [-4, -3, -2, -1]
    assert sorted(int(point["b"]) for point in points) == sorted(point["c"] for point in points) == [0, 1, 2, 3]
    assert sorted(point["d"] for point in points) == ["0", "0", "1", "1"]


@pytest.mark.parametrize(("options", "threads"), [((), 3), (("--threads", "1"), 1)])
def test_a_trials_threads_can_be_chosen(collection, tmp_path, options, threads):
    search = "optimiser.learning_rate = log 1e-4 1e-2"
    assert start(tmp_path, collection, "trials = 1", search, *options, env={"OMP_NUM_THREADS": "3"}).wait(300) == 0
    assert summary(tmp_path / "out/trial-0000")["threads"] == threads


def test_a_worker_with_no_usable_gpu_costs_no_trial(collection, tmp_path):
    said = start(tmp_path, collection, *ONE_LONG_TRIAL, "--gpus", "0", stderr=subprocess.PIPE).communicate(timeout=300)[
        1
    ]
    assert b"cuda:0" in said and b"put that right" in said
    assert start(tmp_path, collection, *ONE_LONG_TRIAL).wait(300) == 0
    assert [row["state"] for row in ranking(tmp_path)] == ["complete"]
