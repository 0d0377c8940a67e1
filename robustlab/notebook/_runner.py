"""Execute one notebook through papermill, and put its output in place only when it is whole."""

import json
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from robustlab._progress import BLANK
from robustlab.notebook import _catalog
from robustlab.notebook._claims import FILE_NAME
from robustlab.notebook._results import fresh_folder

EXECUTED = "executed.ipynb"
_WIDGET = "application/vnd.jupyter.widget-view+json"
_PLACE_OF_A_WARNING = re.compile(r"^\S.*?\.py:\d+: (?=\w*Warning: )", re.MULTILINE)
_LONGEST_SOCKET_FOLDER = 70  # bytes; a socket's whole path may have 103 on macOS
_KERNEL_OPTIONS = [
    "--IPKernelApp.capture_fd_output=False",
    # A kernel waits for its children before it exits, and joblib's resource tracker waits for the kernel.
    "--IPKernelApp.exec_lines=get_ipython().kernel._process_children = list",
]


class RunError(Exception):
    """A notebook did not finish. The message names the notebook, the cell and the cause."""

    def __init__(self, name: str, place: str, cause: str) -> None:
        super().__init__(f"{name} failed in {place}: {cause}")
        self.place = place


def new_kernel(env: dict[str, str] | None = None) -> AsyncKernelManager:
    """A kernel of the running interpreter, not started yet, with `env` added to its environment."""
    # With no folders to search, there is no other kernel to find.
    kernel = AsyncKernelManager(kernel_name=NATIVE_KERNEL_NAME, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    if kernel.kernel_spec is not None:
        kernel.kernel_spec.env = env or {}
    return kernel


def run_notebook(
    path: Path,
    out: Path,
    parameters: dict[str, Any],
    cell_timeout: int | None = None,
    kernel: AsyncKernelManager | None = None,
) -> None:
    """Write the notebook's results to `out`/<its name>. Whatever goes wrong, the previous results stay whole."""
    with fresh_folder(out / path.stem) as folder:
        _execute(path.absolute(), folder, parameters, cell_timeout, kernel or new_kernel())


def kill(kernel: AsyncKernelManager) -> None:
    """End a kernel and its workers, which on Windows would outlive it and hold on to their files."""
    _kill(_family(kernel))


def _family(kernel: AsyncKernelManager) -> list[psutil.Process]:
    process = getattr(kernel.provisioner, "process", None)
    if process is not None and process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            return [parent, *parent.children(recursive=True)]
    return []


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _execute(
    path: Path, folder: Path, parameters: dict[str, Any], cell_timeout: int | None, kernel: AsyncKernelManager
) -> None:
    places = ["the start of its kernel"]

    def note_place(cell: nbformat.NotebookNode, **_: Any) -> None:
        if "injected-parameters" not in cell.metadata.tags:  # so that cells count as in the notebook's source
            first_line = cell.source.partition("\n")[0]
            places.append(f"cell {len(places)} ({first_line:.60})")

    for base in () if sys.platform == "win32" else (tempfile.gettempdir(), "/tmp"):  # failing these, it uses TCP
        if len(os.fsencode(base)) <= _LONGEST_SOCKET_FOLDER and os.access(base, os.W_OK):
            kernel.transport, kernel.ip = "ipc", str(Path(tempfile.mkdtemp(prefix="robustlab-", dir=base), "kernel"))
            break
    installed = path.parent == _catalog.FOLDER and not _catalog.IN_CHECKOUT  # no place to write, even if it may be
    try:
        executed = papermill.execute_notebook(
            nbformat.read(path, as_version=4),  # papermill would take a path for a format string
            None,
            parameters | {"output_dir": folder.as_posix()},
            # The kernel's folder. `cwd` would move this process too.
            resources={"metadata": {"path": str(folder if installed else path.parent)}},
            language="python",
            kernel_name=NATIVE_KERNEL_NAME,
            progress_bar={"desc": path.stem, "leave": False, "disable": None},
            execution_timeout=cell_timeout,
            km=kernel,
            extra_arguments=list(_KERNEL_OPTIONS),
            store_widget_state=False,
            on_cell_start=note_place,
        )
    except papermill.PapermillExecutionError as error:
        raise RunError(path.stem, places[-1], f"{error.ename}: {error.evalue}") from error
    except TimeoutError as error:
        raise RunError(path.stem, places[-1], f"no answer in {cell_timeout} s") from error
    except RuntimeError as error:
        raise RunError(path.stem, places[-1], "the kernel died") from error
    finally:
        _shut_down(kernel)
    if not (folder / FILE_NAME).is_file():
        raise RunError(path.stem, "its last cell", "it must call finish() on a Report(..., output_dir=output_dir)")
    nbformat.write(_without_run_details(executed, folder), folder / EXECUTED)


def _shut_down(kernel: AsyncKernelManager) -> None:
    """As JupyterLab does it, so that files are flushed and scratch folders removed. What is left then is killed."""
    family = _family(kernel)
    if kernel.has_kernel:
        run_sync(kernel.shutdown_kernel)(now=not family)
    _kill(family)
    if kernel.transport == "ipc":
        shutil.rmtree(Path(kernel.ip).parent, ignore_errors=True)


def _without_run_details(notebook: nbformat.NotebookNode, folder: Path) -> nbformat.NotebookNode:
    """Drop the timings, paths, widgets, spent bars and random cell ids that would differ between two equal runs."""
    kernel = {"display_name": "Python 3", "language": "python", "name": NATIVE_KERNEL_NAME}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in ("jupyter", "tags") if cell.metadata.get(key)}
        if cell.metadata.get("tags") == ["injected-parameters"]:
            cell.id = "injected-parameters"
            cell.source = re.sub(r"^output_dir = .*\n", "", cell.source, flags=re.MULTILINE)
        if cell.cell_type == "code":
            cell.outputs = [o for o in cell.outputs if _WIDGET not in o.get("data", ()) and o.get("data") != BLANK]
            for output in cell.outputs:
                if output.get("name") == "stderr":
                    output.text = _PLACE_OF_A_WARNING.sub("", output.text)
    text = json.dumps(notebook)
    for spelling in (folder.as_posix(), str(folder)):
        text = text.replace(json.dumps(spelling)[1:-1], ".")
    return nbformat.from_dict(json.loads(text))
