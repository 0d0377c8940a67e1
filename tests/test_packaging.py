"""The package as a stranger gets it."""

import ast
import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import urllib.request
import venv
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat
import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from robustlab.notebook._catalog import find_notebooks

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def names(requirements):
    return {canonicalize_name(Requirement(text).name) for text in requirements}


def test_the_conda_environment_agrees_with_pyproject():
    *conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [*PROJECT["dependencies"], *EXTRAS["rf"], *EXTRAS["dask"], *EXTRAS["bench"]]
    assert {*conda, *from_pip["pip"]} == {*wanted, "python" + PROJECT["requires-python"], "pip", "--editable ."}


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.+]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for requirement in map(Requirement, PROJECT["dependencies"] + sum(EXTRAS.values(), [])):
        assert requirement.name == "robustlab" or pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_whatever_the_package_or_a_notebook_imports_is_declared():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "robustlab").rglob("*.py")]
    for path in find_notebooks():
        sources += [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    modules = set()
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules.add((getattr(node, "module", None) or node.names[0].name).partition(".")[0])
    providers = packages_distributions()
    used = names(providers[module][0] for module in modules - sys.stdlib_module_names - {"robustlab"})
    assert used - names(PROJECT["dependencies"]) == {"scikit-rf"}  # notebook 6 says so where it is missing


def test_importing_it_loads_nothing_heavy():
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, robustlab; print(*sys.modules)"], text=True)
    heavy = {"matplotlib", "numba", "IPython", "ipywidgets", "jupyter_client", "papermill", "pandas", "skfem"}
    assert "robustlab" in loaded.split() and not heavy & set(loaded.split())


def install(source, folder):
    """A new environment with robustlab in it. Returns its command, and the variables to run that with.

    It borrows the dependencies from this one, unless ROBUSTLAB_CLEAN_INSTALL asks pip to fetch them for a wheel.
    """
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    env, options = dict(os.environ), ["--no-compile", "--constraint", ROOT / "constraints.txt"]
    if not (os.environ.get("ROBUSTLAB_CLEAN_INSTALL") and source.endswith(".whl")):
        Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        shared = Path(sys.prefix, "share", "jupyter")
        env |= {"JUPYTER_PATH": str(shared), "JUPYTERLAB_DIR": str(shared / "lab")}
        options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([sys.executable, "-m", "pip", "--python", folder, "install", "-q", *options, source], check=True)
    return Path(paths["scripts"], "robustlab"), env


@pytest.mark.parametrize("kind", ["wheel", "git URL"])
def test_installed_outside_the_checkout_it_runs_and_opens_its_notebooks(kind, tmp_path, jupyter_lab):
    if kind == "wheel":
        (source,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    elif (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    command, env = install(source, tmp_path / "env")

    with jupyter_lab([command, "lab"], cwd=tmp_path, env=env) as url:
        listing = json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url("api/contents")))
    expected = [path.name for path in find_notebooks()]
    assert sorted(entry["name"] for entry in listing["content"]) == expected
    assert sorted(path.name for path in (tmp_path / "robustlab-notebooks").iterdir()) == expected

    if kind == "wheel":
        subprocess.run([command, "run", "6"], cwd=tmp_path, env=env, check=True, timeout=900)
        assert "06_your_own_model/extra_beam.png" in (tmp_path / "results" / "README.md").read_text(encoding="utf-8")
