"""The command that `robustlab lab` gives to JupyterLab. The browser test starts a real one."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from robustlab.notebook._cli import main


@pytest.fixture
def lab(tmp_path, monkeypatch):
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "execve", lambda _, command, env: started.append((command, env)))
    monkeypatch.setattr(subprocess, "call", lambda command, env: started.append((command, env)))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda words: main(["lab", *words]) or started[0]


@pytest.mark.parametrize(
    ("before", "folder", "after"),
    [
        (["--port", "8890"], [], []),
        (["--port", "8890"], ["mine"], []),
        (["--port=8890"], ["mine"], []),
        (["--no-browser"], ["mine"], ["--ip", "127.0.0.1", "-y"]),
        (["--browser=my browser", "--ServerApp.base_url", "/a"], [], []),
    ],
)
def test_an_options_value_is_no_folder(lab, tmp_path, before, folder, after):
    command, _ = lab([*before, *folder, *after])
    assert command[-len(before + after) :] == before + after
    assert [path.name for path in tmp_path.iterdir()] == folder


def test_the_users_own_configuration_comes_first(lab, monkeypatch):
    monkeypatch.setenv("JUPYTER_CONFIG_PATH", "theirs")
    command, env = lab(["mine", "--LabApp.default_url=/lab"])
    theirs, ours = env["JUPYTER_CONFIG_PATH"].split(os.pathsep)
    assert theirs == "theirs" and Path(ours, "labconfig", "default_setting_overrides.json").is_file()
    assert sum("default_url" in word for word in command) == 1
