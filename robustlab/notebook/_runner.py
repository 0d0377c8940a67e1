"""Execute one notebook through papermill, and put its output in place only when it is whole."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from robustlab.notebook._claims import FILE_NAME, read_record

EXECUTED = "executed.ipynb"
_WIDGET = "application/vnd.jupyter.widget-view+json"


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
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".robustlab-", dir=out) as scratch:
        fresh = Path(scratch).resolve() / "fresh"
        fresh.mkdir()
        _execute(path, fresh, parameters, cell_timeout, kernel or new_kernel())
        _replace(out / path.stem, fresh, Path(scratch) / "old")


def _execute(
    path: Path, folder: Path, parameters: dict[str, Any], cell_timeout: int | None, kernel: AsyncKernelManager
) -> None:
    places = ["the start of its kernel"]

    def note_place(cell: nbformat.NotebookNode, **_: Any) -> None:
        if "injected-parameters" not in cell.metadata.tags:  # so that cells count as in the notebook's source
            first_line = cell.source.partition("\n")[0]
            places.append(f"cell {len(places)} ({first_line:.60})")

    if sys.platform != "win32":
        kernel.transport, kernel.ip = "ipc", str(Path(tempfile.mkdtemp(prefix="robustlab-")) / "kernel")
    try:
        executed = papermill.execute_notebook(
            path,
            None,
            parameters | {"output_dir": "."},
            resources={"metadata": {"path": str(folder)}},  # the kernel's folder; `cwd` would move this process too
            kernel_name=NATIVE_KERNEL_NAME,
            progress_bar={"desc": path.stem, "leave": False, "disable": None},
            execution_timeout=cell_timeout,
            km=kernel,
            extra_arguments=["--IPKernelApp.capture_fd_output=False"],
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
        raise RunError(path.stem, "its last cell", f"it must call report.finish(), which writes {FILE_NAME}")
    nbformat.write(_without_run_details(executed), folder / EXECUTED)


def _shut_down(kernel: AsyncKernelManager) -> None:
    if kernel.has_kernel:
        run_sync(kernel.shutdown_kernel)(now=True)
    if kernel.transport == "ipc":
        shutil.rmtree(Path(kernel.ip).parent, ignore_errors=True)


def _without_run_details(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Drop the timings, paths, widgets and random cell ids that would differ between two equal runs."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in ("jupyter", "tags") if cell.metadata.get(key)}
        if cell.metadata.get("tags") == ["injected-parameters"]:
            cell.id = "injected-parameters"
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if _WIDGET not in output.get("data", ())]
    return notebook


def _replace(target: Path, fresh: Path, old: Path) -> None:
    """Swap `fresh` in for `target`, keeping any file there that a run did not write."""
    if not target.exists():
        fresh.rename(target)
        return
    written = {entry.name for entry in fresh.iterdir()}
    if (target / FILE_NAME).is_file():
        record = read_record(target)
        written |= {f"{name}.png" for name in record["figures"]} | {f"{name}.csv" for name in record["tables"]}
    shutil.copytree(
        target, fresh, symlinks=True, dirs_exist_ok=True, ignore=lambda at, _: written if Path(at) == target else ()
    )
    try:
        target.rename(old)
        fresh.rename(target)
    finally:
        if not target.exists():
            old.rename(target)
