"""tools/install.py on a small project of its own, with the real pip and a folder of wheels for an index."""

import importlib.util
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "tools" / "install.py"
PYPROJECT = """
[build-system]
requires = []
build-backend = "backend"
backend-path = ["."]

[project]
name = "robustlab"
dependencies = ["needed>=1.0"]
optional-dependencies = {rf = ["radio>=1.0"], dev = ["robustlab[rf]", "checker"]}
"""
BACKEND = """
import os, shutil
def build_editable(folder, config_settings=None, metadata_directory=None):
    return os.path.basename(shutil.copy("robustlab-1.0-py3-none-any.whl", folder))
"""
NEEDS = """Requires-Dist: needed>=1.0
Provides-Extra: dev
Requires-Dist: radio>=1.0; extra == "dev"
Requires-Dist: checker; extra == "dev"
"""


def wheel(folder, name, version, metadata=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as file:
        info = f"{name}-{version}.dist-info"
        file.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{metadata}")
        file.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        file.writestr(f"{info}/RECORD", f"{info}/METADATA,,\n{info}/WHEEL,,\n{info}/RECORD,,\n")


@pytest.fixture
def tool(tmp_path, monkeypatch):
    """The script as a module, in a checkout whose three dependencies have versions 1.0 to 3.0, pinned at 2.0."""
    root = tmp_path / "a checkout"
    (root / "wheels").mkdir(parents=True)
    for name in ("needed", "radio", "checker"):
        for version in ("1.0", "2.0", "3.0"):
            wheel(root / "wheels", name, version)
    wheel(root, "robustlab", "1.0", NEEDS)
    (root / "pyproject.toml").write_text(PYPROJECT)
    (root / "backend.py").write_text(BACKEND)
    (root / "constraints.txt").write_text("needed==2.0\nradio==2.0\nchecker==2.0\n")
    for name, value in {"NO_INDEX": "1", "FIND_LINKS": (root / "wheels").as_uri(), "CONFIG_FILE": os.devnull}.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    spec = importlib.util.spec_from_file_location("install", SCRIPT)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.ROOT = root
    return module


def installed(folder):
    found = dict(path.stem.split("-") for path in folder.glob("**/site-packages/*.dist-info"))
    return [found.get(name) for name in ("robustlab", "needed", "radio", "checker")]


def withdraw(tool, pattern):
    for path in (tool.ROOT / "wheels").glob(pattern):
        path.unlink()


def another_pythons(tool, *files):
    """A .venv whose Python is not this one."""
    for name in files:
        (tool.ROOT / ".venv" / name).parent.mkdir(parents=True, exist_ok=True)
        (tool.ROOT / ".venv" / name).touch()
    return tool.ROOT / ".venv"


@pytest.mark.ci
def test_it_replaces_a_failed_attempt_installs_the_pins_and_follows_them(tool, capsys):
    folder = another_pythons(tool, "lib/python3.0/site-packages/pip-1.0.dist-info/METADATA")
    assert tool.main([]) is None and installed(folder) == ["1.0", "2.0", "2.0", "2.0"]
    assert not (folder / "lib/python3.0").exists() and list(tool.ROOT.glob(".venv*")) == [folder]
    assert "Replacing" in capsys.readouterr().out

    assert tool.main([]) is None and not capsys.readouterr().out

    (folder / "mine").touch()
    (tool.ROOT / "constraints.txt").write_text("needed==3.0\n")
    assert tool.main([]) is None and installed(folder)[1] == "3.0" and (folder / "mine").exists()


@pytest.mark.ci
def test_a_pin_for_a_newer_python_gives_way_to_the_ranges(tool, capsys):
    wheel(tool.ROOT / "wheels", "needed", "2.0", "Requires-Python: >=4\n")
    assert tool.main([]) is None and installed(tool.ROOT / ".venv") == ["1.0", "3.0", "3.0", "3.0"]
    assert "trying the ranges" in capsys.readouterr().out


@pytest.mark.ci
def test_an_extra_without_a_wheel_is_left_out_and_the_pins_stay(tool, capsys):
    withdraw(tool, "radio-*")
    assert tool.main([]) is None and installed(tool.ROOT / ".venv") == ["1.0", "2.0", None, "2.0"]
    assert "Left out radio" in capsys.readouterr().out


@pytest.mark.ci
def test_a_failure_says_why_and_puts_back_what_was_there(tool):
    withdraw(tool, "needed-*")
    folder = another_pythons(tool, ".installed", "mine")
    assert "needed>=1.0" in tool.main([])
    assert {path.name for path in folder.iterdir()} == {".installed", "mine"}
    assert list(tool.ROOT.glob(".venv*")) == [folder]


@pytest.mark.ci
def test_the_lowest_versions_get_a_folder_of_their_own(tool):
    assert tool.main(["--lowest"]) is None and installed(tool.ROOT / ".venv-lowest") == ["1.0", "1.0", "1.0", "3.0"]
    assert not (tool.ROOT / ".venv").exists()


@pytest.mark.ci
def test_it_adds_to_an_environment_without_pip(tool):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tool.ROOT / ".venv"], check=True)
    folder = another_pythons(tool, "mine")
    assert tool.main([]) is None and installed(folder)[0] == "1.0" and (folder / "mine").exists()


def test_the_users_own_environment_is_never_replaced(tool):
    folder = another_pythons(tool, "lib/python3.0/site-packages/radio-7.0.dist-info/METADATA")
    assert "your own packages" in tool.main([]) and installed(folder) == [None, None, "7.0", None]


def test_an_old_python_is_refused_before_anything_is_made(tool, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 10, 13))
        reason = tool.main([])
    assert "3.11 or newer" in reason and not list(tool.ROOT.glob(".venv*"))
