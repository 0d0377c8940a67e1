"""The folder in which a run writes, and the move of its files into place once they are whole."""

import filecmp
import glob
import math
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import psutil

from robustlab.notebook._claims import FILE_NAME, read_record

_SQLITE = b"SQLite format 3\0"
_JOURNAL_ID = 0x52424C4A  # see docs/formats.md


@contextmanager
def fresh_folder(target: Path) -> Iterator[Path]:
    """Yields a folder that holds only `target`'s journals. Its files move to `target` unless the block raises.

    The journals move in any case, so that the next run resumes them.
    """
    target, prefix = target.absolute(), f".robustlab-{target.name}-"
    for left in target.parent.glob(glob.escape(prefix) + "*"):  # by a run that was killed
        pid = left.name.removeprefix(prefix)
        if pid.isdecimal() and (int(pid) == os.getpid() or not psutil.pid_exists(int(pid))):
            _copy_journals(left / "fresh", target, since=left.stat().st_mtime)
            shutil.rmtree(left)
    scratch = target.with_name(f"{prefix}{os.getpid()}")
    (fresh := scratch / "fresh").mkdir(parents=True)
    _copy_journals(target, fresh)
    os.utime(scratch)
    whole = False
    try:
        yield fresh
        whole = True
    finally:
        for journal in _copy_journals(fresh, target, since=scratch.stat().st_mtime):
            journal.unlink()
        if whole:
            _move_in(fresh, target, scratch / "old")
        shutil.rmtree(scratch, ignore_errors=True)


def _files(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def _copy_journals(source: Path, target: Path, since: float = math.inf) -> list[Path]:
    """Copy through SQLite, which also knows the rows in a -wal file. Returns the journals that were copied.

    One in `target` that something else has written to `since` that time stays, and the copy goes beside it.
    """
    copied = []
    for name in _files(source):
        try:
            with (source / name).open("rb") as file:
                if file.read(len(_SQLITE)) != _SQLITE:
                    continue
        except OSError:  # held by a spreadsheet, or a -wal file that SQLite has just removed
            continue
        with closing(sqlite3.connect(source / name)) as journal:
            if journal.execute("PRAGMA application_id").fetchone() == (_JOURNAL_ID,):
                (place := target / name).parent.mkdir(parents=True, exist_ok=True)
                if any(file.exists() and file.stat().st_mtime > since for file in (place, Path(f"{place}-wal"))):
                    place = place.with_stem(f"{place.stem}-from-run-{since:.0f}")
                with closing(sqlite3.connect(place)) as copy:
                    journal.backup(copy)
                copied.append(source / name)
    return copied


def _move_in(fresh: Path, target: Path, old: Path) -> None:
    """Replace all that a run wrote in `target`, or nothing. File by file: Windows renames no folder that is in use."""
    new, earlier = _files(fresh), []
    if (target / FILE_NAME).is_file():
        record = read_record(target)
        earlier = [f"{name}.png" for name in record["figures"]] + [f"{name}.csv" for name in record["tables"]]
    same = set(map(Path, filecmp.cmpfiles(fresh, target, list(map(str, new)), shallow=False)[0]))
    outgoing = sorted(name for name in {*new, *map(Path, earlier)} - same if (target / name).is_file())
    moves = [(target / name, old / name) for name in outgoing]
    moves += [(fresh / name, target / name) for name in new if name not in same]
    for done, (start, end) in enumerate(moves):
        try:
            end.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(start, end)
        except OSError as error:
            for back, there in reversed(moves[:done]):
                shutil.move(there, back)
            kept = target.with_name("not-in-place") / fresh.parent.name.removeprefix(".robustlab-")
            shutil.copytree(fresh, kept, dirs_exist_ok=True)
            shutil.rmtree(fresh.parent, ignore_errors=True)
            raise PermissionError(
                f"{start.name} in {target} cannot be replaced ({error.strerror}). Is it open in another program? "
                f"The earlier results are unchanged, and the new ones are in {kept}"
            ) from error
