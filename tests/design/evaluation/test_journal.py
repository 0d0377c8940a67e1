import sqlite3
import struct
import subprocess
import sys
import time
import zlib
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import robustlab as rl

SPOT_CHECKS = 5  # recorded points that are evaluated again, at most


def model(x, xi):
    return (x[0] - 0.3) ** 2 + 0.1 * xi[0]


def solve(path, model=model, rng=1, **options):
    problem = rl.Problem(model, [(0, 1)], stats.norm(), journal=path, **options)
    return rl.minimize_quantile(problem, 0.9, max_evals=600, n_verify=200, rng=rng)


def counting(calls):
    return lambda x, xi: calls.append(1) or model(x, xi)


@pytest.fixture
def journal(tmp_path):
    solve(tmp_path / "run.sqlite")
    return tmp_path / "run.sqlite"


SCRIPT = """
import pathlib, sys, time
from scipy import stats
import robustlab as rl

calls = []
def model(x, xi):
    calls.append(1)
    if len(calls) > 300:
        pathlib.Path("busy").touch()
        time.sleep(600)
    return (x[0] - 0.3) ** 2 + 0.1 * xi[0]

problem = rl.Problem(model, [(0, 1)], stats.norm(), journal="run.sqlite")
rl.minimize_quantile(problem, 0.9, max_evals=600, n_verify=200, rng=1)
"""


def test_a_killed_run_carries_on_to_the_same_result(tmp_path):
    with subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "busy").exists():
            time.sleep(0.05)
        process.kill()
    whole, rest = [], []
    uninterrupted = solve(tmp_path / "other.sqlite", counting(whole))
    resumed = solve(tmp_path / "run.sqlite", counting(rest))
    assert len(whole) - 300 <= len(rest) <= len(whole) - 300 + SPOT_CHECKS
    assert repr(resumed) == repr(uninterrupted) == repr(solve(None))
    assert np.array_equal(resumed.x, uninterrupted.x) and np.array_equal(resumed.history, uninterrupted.history)
    assert [path.name for path in tmp_path.glob("run.*")] == ["run.sqlite"]


def test_without_a_seed_the_journal_supplies_one(tmp_path):
    calls = []
    first, again = solve(tmp_path / "j", rng=None), solve(tmp_path / "j", counting(calls), rng=None)
    assert repr(first) == repr(again) and len(calls) <= SPOT_CHECKS


def test_what_two_workers_record_is_replayed_by_one(tmp_path):
    calls = []
    first = solve(tmp_path / "j", lambda x, xi: (x[0] - 0.3) ** 2 + 0.1 * xi[0], workers=2)
    assert repr(solve(tmp_path / "j", counting(calls))) == repr(first) and len(calls) <= SPOT_CHECKS


def test_work_before_an_error_is_kept(tmp_path):
    before, after = [], []

    def licensed(x, xi):
        if len(before) == 100:
            raise ConnectionError("no licence")
        return counting(before)(x, xi)

    with pytest.raises(ConnectionError):
        solve(tmp_path / "j", licensed)
    result = solve(tmp_path / "j", counting(after))
    assert repr(result) == repr(solve(None)) and len(after) <= result.nfev + 200 - 100 + SPOT_CHECKS


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: path.write_text("x, y\n" * 100), "is damaged, or is no journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
        (lambda path: execute(path, "UPDATE evaluations SET outputs = zeroblob(8) WHERE rowid = 77"), "checksum"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "is not a robustlab journal"),
        (lambda path: execute(path, "PRAGMA user_version = 2"), "has format 2"),
        (lambda path: execute(path, "UPDATE header SET n_x = 3"), "belongs to another model"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_left_alone(journal, harm, cause):
    harm(journal)
    before = journal.read_bytes()
    with pytest.raises(ValueError, match=cause):
        solve(journal)
    assert journal.read_bytes() == before and list(journal.parent.iterdir()) == [journal]


def test_a_changed_model_is_caught(journal):
    before = journal.read_bytes()
    with pytest.raises(ValueError, match="the model has changed"):
        solve(journal, lambda x, xi: model(x, xi) * 1.000001)
    assert journal.read_bytes() == before


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(ValueError, match="folder that exists"):
        solve(tmp_path / "nowhere" / "run.sqlite")


def test_format_1_written_from_its_description_is_replayed(tmp_path):
    rows = [(struct.pack("<2d", 0.5, xi), struct.pack("<d", 0.5 + xi)) for xi in (-1.0, 1.0)]
    with closing(sqlite3.connect(tmp_path / "j")) as db, db:
        db.executescript("""
            PRAGMA application_id = 0x52424C4A; PRAGMA user_version = 1;
            CREATE TABLE header (n_x INTEGER NOT NULL, n_xi INTEGER NOT NULL, seed INTEGER NOT NULL);
            CREATE TABLE evaluations (point BLOB PRIMARY KEY, outputs BLOB NOT NULL, checksum INTEGER NOT NULL);
            INSERT INTO header VALUES (1, 1, 5);""")
        db.executemany("INSERT INTO evaluations VALUES (?, ?, ?)", [(a, b, zlib.crc32(a + b)) for a, b in rows])
    calls, noise = [], rl.Noise.from_samples([-1, 1])
    problem = rl.Problem(lambda x, xi: calls.append(1) or x[0] + xi[0], [(0, 1)], noise, journal=tmp_path / "j")
    replayed = rl.verify(problem, [0.5], n_verify=100)
    assert len(calls) == 2
    assert repr(replayed) != repr(rl.verify(problem, [2], n_verify=100)) and 0.25 < replayed.probability < 0.75
