"""Workers run what the user has now, and a worker's death is one sample's failure."""

import functools
import importlib
import os
import sys
import threading
import time

import joblib
import numpy as np
import psutil
import pytest
from joblib.externals.loky import process_executor
from scipy import stats

import robustlab as rl
from robustlab.design._evaluation import _workers
from robustlab.design._evaluation._evaluator import Evaluator

SIMULATOR = """
import ctypes.util, dataclasses, enum, functools, os, pathlib, tempfile, threading
import settings

GAIN = 1.0
TABLE = {"lock": threading.Lock(), "gain": 1.0}
LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None
SCRATCH = tempfile.TemporaryDirectory()
NETLIST, LOG = pathlib.Path(SCRATCH.name, "netlist"), f"log-{os.getpid()}"

class Corner(enum.Enum):
    SLOW = 1

@dataclasses.dataclass
class Solver:
    gain = 1.0
    corner: Corner = Corner.SLOW
    def __post_init__(self):
        self.lock, self.own = threading.Lock(), 1.0
    @property
    def scale(self):
        return 1.0 + 0

SOLVER = Solver()

@functools.cache
def from_file():
    return float(pathlib.Path("gain.txt").read_text())

def helper(gain=1.0):
    return gain

def model(x, xi):
    import late
    assert SOLVER.corner is Corner.SLOW and (LIBRARY is None or LIBRARY.getpid() == os.getpid())
    gains = GAIN, TABLE["gain"], SOLVER.gain, SOLVER.own, SOLVER.scale, settings.GAIN, late.GAIN, helper(), from_file()
    return [*gains, float(os.environ.get("GAIN", 1)), 1.0 * 1]

def scratch(x, xi):
    return [NETLIST.parent.is_dir(), LOG == f"log-{os.getpid()}", NETLIST.parent.stat().st_ino % 2**50]
"""


def outputs(model, workers, n=4, **options):
    with Evaluator(rl.Problem(model, [(0, 1)], stats.norm(), workers=workers, **options), 1, False) as evaluator:
        return evaluator(np.zeros(1), np.arange(n, dtype=float)[:, None]), evaluator.error_summary()


@pytest.fixture
def simulator(tmp_path, monkeypatch):
    files = {"simulator.py": SIMULATOR, "settings.py": "GAIN = 1.0", "late.py": "GAIN = 1.0", "gain.txt": "1"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    module = importlib.import_module("simulator")
    yield module
    module.SCRATCH.cleanup()
    for name in ("simulator", "settings", "late"):
        sys.modules.pop(name, None)


def edit(module, old, new):
    with open(module.__file__, "w") as file:  # noqa: PTH123
        file.write(SIMULATOR.replace(old, new))


def move(module, patch):
    folder = type(module.NETLIST)(module.__file__).with_name("elsewhere")
    folder.mkdir()
    (folder / "gain.txt").write_text("7")
    patch.chdir(folder)
    module.from_file.cache_clear()


CHANGES = {
    "edit and reload": lambda m, patch: (edit(m, "1.0 * 1", "7.0"), importlib.reload(m)),
    "global": lambda m, patch: setattr(m, "GAIN", 7.0),
    "entry beside a lock": lambda m, patch: m.TABLE.update(gain=7.0),
    "class attribute": lambda m, patch: setattr(m.Solver, "gain", 7.0),
    "attribute beside a lock": lambda m, patch: setattr(m.SOLVER, "own", 7.0),
    "another module's global": lambda m, patch: setattr(m.settings, "GAIN", 7.0),
    "module imported in the call": lambda m, patch: setattr(importlib.import_module("late"), "GAIN", 7.0),
    "replaced function": lambda m, patch: setattr(m, "helper", lambda: 7.0),
    "default argument": lambda m, patch: setattr(m.helper, "__defaults__", (7.0,)),
    "environment": lambda m, patch: patch.setenv("GAIN", "7"),
    "folder": move,
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_workers_see_what_the_user_changed(simulator, monkeypatch, change):
    assert (outputs(simulator.model, 2)[0] == 1).all()
    change(simulator, monkeypatch)
    there, here = outputs(simulator.model, 2)[0], outputs(simulator.model, 1)[0]
    assert np.array_equal(there, here) and (there.prod(axis=1) == 7).all()


@pytest.mark.parametrize("code", ["1.0 * 1", "1.0 + 0", "\nGAIN = 1.0", "gain=1.0"])
def test_an_edit_that_was_not_reloaded_does_not_run(simulator, code):
    edit(simulator, code, code.replace("1.0", "7.0"))
    assert (outputs(simulator.model, 2)[0] == 1).all()


def test_a_file_that_no_longer_fits_is_refused_with_the_cause(simulator):
    edit(simulator, "def helper", "def renamed")
    with pytest.raises(RuntimeError, match=r"simulator\.helper.*reload"):
        outputs(simulator.model, 2, on_error="fail")


def test_each_worker_keeps_the_scratch_folder_that_its_import_made(simulator):
    there, here = outputs(simulator.scratch, 2)[0], outputs(simulator.scratch, 1)[0]
    assert there[:, :2].all() and here[0, 2] not in there[:, 2]


def test_a_module_that_the_model_imports_by_its_name_has_the_users_values(simulator):
    importlib.import_module("late").GAIN = 7.0
    assert (outputs(lambda x, xi: importlib.import_module("late").GAIN, 2)[0] == 7).all()


def test_a_notebooks_model_runs_with_its_present_globals_and_its_cached_functions(monkeypatch):
    cell = """
@functools.cache
def table(n):
    return GAIN if n == 0 else table(n - 1)

def model(x, xi):
    return table(3)
"""
    notebook = {"__name__": "__main__", "functools": functools}
    exec(cell, notebook)
    monkeypatch.setattr(sys.modules["__main__"], "table", notebook["table"], raising=False)
    for notebook["GAIN"] in (1.0, 7.0):
        assert (outputs(notebook["model"], 2)[0] == notebook["GAIN"]).all()


def test_a_problem_from_parts_follows_its_module(simulator):
    parts = {"gain": rl.Part(1, tolerance="1%")}
    problem = rl.Problem.from_parts(lambda gain: {"y": gain * simulator.GAIN}, parts, {"y": (None, 2)}, workers=2)
    for simulator.GAIN, share in ((1.0, 1), (7.0, 0)):
        assert rl.verify(problem, {"gain": 1}, n_verify=20, rng=1).probability == share


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_ctrl_c_just_after_a_task_was_sent_leaves_no_traceback(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    outputs(lambda x, xi: 0.0, 2)
    manager = process_executor._ExecutorManagerThread  # slowed, so that it finds the task and the kill together
    asked = manager.is_shutting_down
    monkeypatch.setattr(manager, "is_shutting_down", lambda self: time.sleep(0.2) or asked(self))
    monkeypatch.setattr(_workers, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        outputs(lambda x, xi: 0.0, 2)


def test_a_setting_of_an_installed_package_reaches_the_workers(monkeypatch):
    monkeypatch.setattr(joblib, "SETTING", 7.0, raising=False)
    assert (outputs(lambda x, xi: joblib.SETTING, 2)[0] == 7).all()


def test_a_model_that_cannot_be_sent_is_refused_but_runs_on_threads():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to workers.*lock"):
        outputs(lambda x, xi: lock.locked(), 2)
    with joblib.parallel_config(backend="threading"):
        assert outputs(lambda x, xi: xi[0] + lock.locked(), 2)[0].ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("end", "vectorized"), [(os._exit, False), (sys.exit, True), pytest.param(os._exit, True, marks=pytest.mark.ci)]
)
def test_a_death_fails_only_its_own_sample(end, vectorized, tmp_path):
    def model(x, xi):
        return end(3) if (xi == 1).any() else xi[..., 0]

    options = {"n": 70, "vectorized": vectorized, "on_error": "fail", "journal": tmp_path / "j"}
    values, summary = outputs(model, 2, **options)
    assert values.ravel().tolist() == [0, np.inf, *range(2, 70)]
    assert "1 WorkerDied" in summary and "xi = [1.0]" in summary and "(3)" in summary
    if end is sys.exit:  # the spot check of that sample must not run in this process
        assert outputs(model, 2, **options)[1] == summary


def test_a_death_that_is_not_tolerated_names_its_arguments():
    with pytest.raises(RuntimeError, match=r"ended its worker.*x = \[0.0\], xi = \[3.0\]"):
        outputs(lambda x, xi: sys.exit(1) if xi[0] == 3 else 0.0, 2)


def test_an_error_that_cannot_be_pickled_is_still_told():
    class Refused(Exception):
        def __init__(self, code, text):
            super().__init__(f"{text} ({code})")

    def model(x, xi):
        raise Refused(5, "no licence")

    with pytest.raises(RuntimeError, match=r"no licence \(5\).*xi = \[0.0\]"):
        outputs(model, 2, n=1)


def test_an_error_stops_the_runs_that_are_under_way(tmp_path):
    def model(x, xi):
        if xi[0] == 0:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(600)
        while not any(tmp_path.iterdir()):
            time.sleep(0.01)
        raise ArithmeticError

    with pytest.raises(ArithmeticError):
        outputs(model, 2, n=2)
    assert not psutil.pid_exists(int(next(tmp_path.iterdir()).name))
