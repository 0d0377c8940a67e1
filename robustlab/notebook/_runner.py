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
from nbclient.exceptions import DeadKernelError

from robustlab.notebook._claims import FILE_NAME, read_record

EXECUTED = "executed.ipynb"
_WIDGET = "application/vnd.jupyter.widget-view+json"


class RunError(Exception):
    """A notebook did not finish. The message names the notebook, the cell and the cause."""


def run_notebook(path: Path, out: Path, parameters: dict[str, Any], cell_timeout: int | None = None) -> None:
    """Write the notebook's results to `out`/<its name>. Whatever goes wrong, the previous results stay whole."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".robustlab-", dir=out) as scratch:
        fresh = Path(scratch).resolve() / "fresh"
        fresh.mkdir()
        _execute(path, fresh, parameters, cell_timeout)
        _replace(out / path.stem, fresh, Path(scratch) / "old")


def _execute(path: Path, folder: Path, parameters: dict[str, Any], cell_timeout: int | None) -> None:
    # With no folders to search, the only kernel is that of the running interpreter.
    kernel = AsyncKernelManager(kernel_name=NATIVE_KERNEL_NAME, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    if sys.platform != "win32":
        kernel.transport, kernel.ip = "ipc", str(Path(tempfile.mkdtemp(prefix="robustlab-")) / "kernel")
    try:
        executed = papermill.execute_notebook(
            path,
            folder / EXECUTED,
            parameters | {"output_dir": "."},
            cwd=folder,
            kernel_name=NATIVE_KERNEL_NAME,
            progress_bar={"desc": path.stem, "leave": False, "disable": None},
            execution_timeout=cell_timeout,
            km=kernel,
            extra_arguments=["--IPKernelApp.capture_fd_output=False"],
            store_widget_state=False,
            request_save_on_cell_execute=False,
        )
    except papermill.PapermillExecutionError as error:
        raise RunError(f"{path.stem} failed in {_unfinished_cell(folder)}: {error.ename}: {error.evalue}") from error
    except (DeadKernelError, TimeoutError) as error:
        cause = "the kernel died" if isinstance(error, DeadKernelError) else f"no answer in {cell_timeout} s"
        raise RunError(f"{path.stem} failed in {_unfinished_cell(folder)}: {cause}") from error
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"{path.stem} was interrupted in {_unfinished_cell(folder)}") from None
    finally:
        _shut_down(kernel)
    if not (folder / FILE_NAME).is_file():
        raise RunError(f"{path.stem} wrote no {FILE_NAME}: its last cell must call report.finish()")
    nbformat.write(without_run_details(executed), folder / EXECUTED)


def _shut_down(kernel: AsyncKernelManager) -> None:
    if kernel.has_kernel:
        run_sync(kernel.shutdown_kernel)(now=True)
    if kernel.transport == "ipc":
        shutil.rmtree(Path(kernel.ip).parent, ignore_errors=True)


def _unfinished_cell(folder: Path) -> str:
    """The last cell that was started, counted as in the notebook's source."""
    try:
        cells = nbformat.read(folder / EXECUTED, as_version=4).cells
    except (OSError, ValueError):  # not written yet, or cut short
        return "an unknown cell"
    own = [cell for cell in cells if not {"injected-parameters", "papermill-error-cell-tag"} & set(cell.metadata.tags)]
    started = [k for k, cell in enumerate(own) if cell.metadata.papermill.start_time]
    if not started:
        return "the start of its kernel"
    first_line = own[started[-1]].source.partition("\n")[0]
    return f"cell {started[-1] + 1} ({first_line:.60})"


def without_run_details(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Drop the timings, paths, widgets and random cell ids that would differ between two equal runs."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}
        if tags == ["injected-parameters"]:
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
