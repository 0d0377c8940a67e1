"""The journal: a SQLite file of finished evaluations, looked up by their exact arguments. See docs/formats.md."""

import secrets
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath

import numpy as np

from robustlab._checks import Array
from robustlab.design._evaluation._model_call import Outcome, place

_APPLICATION_ID = 0x52424C4A
_FORMAT = 1
_PATIENCE = 60  # seconds to wait for another process
_SECONDS_AT_RISK = 0.25  # of the model's work, which a power cut may undo
_SPOT_CHECKS = 5
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 1e-9, 1e-4
_TRIAL_BATCH = 32  # rows, to see whether a model rounds a batch unlike a single row
_UNNAMED_ERROR = "Exception: the journal does not say which"

Evaluate = Callable[[Array, Array, str], Outcome]
"""The model on paired rows, with a choice of `on_error`."""


class Journal:
    """An open journal. An existing file is examined read-only first, so that a refused one is left as it was."""

    def __init__(self, path: Path, n_x: int, n_xi: int, vectorized: bool, on_error: str, evaluate: Evaluate) -> None:
        self._path, self._sizes, self._vectorized, self._evaluate = path, (n_x, n_xi), vectorized, evaluate
        self._unsynced_seconds, self._seen_to_vary = 0.0, False
        self._replays_errors = on_error == "fail"
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"journal must be a file in a folder that exists; got {path}")
        with self._explained():
            recorded = self._examine() if path.exists() else []
        self._spot_check(recorded)
        with self._explained():
            self._db = sqlite3.connect(path, timeout=_PATIENCE)
            try:
                self.seed = self._prepare()
            except BaseException:
                self._db.close()
                raise

    def look_up(self, x: Array, xi: Array) -> Iterator[tuple[int, Array, str | None]]:
        """The position, outputs and error of each row that need not be evaluated again."""
        query = "SELECT outputs, error FROM evaluations LEFT JOIN invalid USING (point) WHERE point = ?"
        with self._explained():
            found = [self._db.execute(query, (key,)).fetchone() for key in _keys(x, xi)]
        for k, (blob, error) in ((k, row) for k, row in enumerate(found) if row is not None):
            outputs = np.frombuffer(blob, "<f8")
            if not blob and self._replays_errors:
                yield k, np.array([np.inf]), error or _UNNAMED_ERROR
            elif blob and (error is not None or np.inf not in outputs.tolist()):  # else +inf may stand for -inf
                yield k, outputs, None

    def record(self, x: Array, xi: Array, outcome: Outcome) -> None:
        keys, outputs = _keys(x, xi), [row.tobytes() for row in outcome.values.astype("<f8")]
        for k in outcome.raised:
            outputs[k] = b""
        rows = [(key, blob, zlib.crc32(key + blob)) for key, blob in zip(keys, outputs, strict=True)]
        invalid = np.flatnonzero((outcome.values == np.inf).any(axis=1)).tolist()
        errors = [(keys[k], outcome.raised.get(k, "").encode(errors="replace").decode()) for k in invalid]
        self._unsynced_seconds += outcome.seconds
        if sync := self._unsynced_seconds >= _SECONDS_AT_RISK:
            self._unsynced_seconds = 0.0
        with self._explained(), self._db:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            self._db.executemany("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?)", rows)
            self._db.executemany("INSERT OR REPLACE INTO invalid VALUES (?, ?)", errors)

    def close(self) -> None:
        """Fold the log back in, which leaves one file. Another open connection may prevent that, and no harm."""
        with closing(self._db), suppress(sqlite3.OperationalError):
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")

    def _prepare(self) -> int:
        """Create whatever is missing, under a lock since another process may be at it too. Return the seed."""
        self._db.executescript(f"""
            PRAGMA fullfsync = ON;
            BEGIN IMMEDIATE;
            PRAGMA application_id = {_APPLICATION_ID};
            PRAGMA user_version = {_FORMAT};
            CREATE TABLE IF NOT EXISTS header (n_x INTEGER NOT NULL, n_xi INTEGER NOT NULL, seed INTEGER NOT NULL);
            CREATE TABLE IF NOT EXISTS evaluations
                (point BLOB PRIMARY KEY, outputs BLOB NOT NULL, checksum INTEGER NOT NULL);
            CREATE TABLE IF NOT EXISTS invalid (point BLOB PRIMARY KEY, error TEXT NOT NULL);
            INSERT INTO header SELECT {self._sizes[0]}, {self._sizes[1]}, {secrets.randbits(63)}
                WHERE NOT EXISTS (SELECT * FROM header);
            COMMIT;""")
        self._check_sizes(self._db)
        deadline = time.monotonic() + _PATIENCE
        while True:  # A write-ahead log makes commits cheap. SQLite does not wait for the lock that the switch needs.
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return self._db.execute("SELECT seed FROM header").fetchone()[0]
            except sqlite3.OperationalError as error:
                if "BUSY" not in error.sqlite_errorname or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    def _examine(self) -> list[tuple[bytes, bytes]]:
        """Refuse a foreign or damaged file. Return a few of its evaluations, spread from first to last."""
        interrupted = Path(f"{self._path}-journal").exists()  # a commit that SQLite must roll back before it can read
        uri = f"{_uri(self._path)}?mode={'rw' if interrupted else 'ro'}"
        with closing(sqlite3.connect(uri, uri=True, timeout=_PATIENCE)) as db:
            db.execute("BEGIN")
            if not db.execute("PRAGMA page_count").fetchone()[0] and self._path.stat().st_size != 1:
                return []  # empty, or just being created; SQLite takes a file of one byte for empty too
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise self._refusal("is not a robustlab journal", "name another file")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) != _FORMAT:
                raise self._refusal(f"has format {version}, and this robustlab reads {_FORMAT}", "upgrade robustlab")
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise self._refusal(f"is damaged ({' '.join(verdict.split())})")
            self._check_sizes(db)
            valid: list[int] = []
            last: dict[str, int] = {}
            for rowid, point, outputs, checksum in db.execute("SELECT rowid, * FROM evaluations"):
                if not (type(point) is type(outputs) is bytes and zlib.crc32(point + outputs) == checksum):
                    raise self._refusal(f"is damaged (evaluation {rowid} fails its checksum)")
                if np.isfinite(np.frombuffer(outputs, "<f8")).any():
                    valid.append(rowid)
                elif outputs or self._replays_errors:
                    last["infinite" if outputs else "raised"] = rowid
            count = _SPOT_CHECKS - max(len(last), 1) if valid else 0
            picks = sorted({valid[round(k)] for k in np.linspace(0, len(valid) - 1, count)})
            query = "SELECT point, outputs FROM evaluations WHERE rowid = ?"
            return [db.execute(query, (rowid,)).fetchone() for rowid in [*picks, *last.values()]]

    def _check_sizes(self, db: sqlite3.Connection) -> None:
        if (sizes := db.execute("SELECT n_x, n_xi FROM header").fetchone()) != self._sizes:
            cause = f"belongs to another model: its x and xi have lengths {sizes}, not {self._sizes}"
            raise self._refusal(cause, "keep it for that model, and name another file for this one")

    def _spot_check(self, recorded: list[tuple[bytes, bytes]]) -> None:
        """Refuse a model that no longer gives the recorded outputs."""
        rows = [(np.frombuffer(point, "<f8"), np.frombuffer(outputs, "<f8")) for point, outputs in recorded]
        for point, then in rows:
            x, xi = np.split(point[None], [self._sizes[0]], axis=1)
            try:
                outcome = self._evaluate(x, xi, "raise" if np.isfinite(then).any() else "fail")
            except Exception as error:
                error.add_note(f"The journal {self._path} is sound and holds an answer there. Call again to carry on.")
                raise
            now = outcome.values[0]
            if not len(then):  # an error that has gone, such as a lost licence, was no fault of the samples
                self._replays_errors = bool(outcome.raised)
            elif not self._agrees(now, then, [row for row in rows if row[1].shape == then.shape]):
                raise self._refusal(
                    f"belongs to another model, or the model has changed or is random: at {place(x[0], xi[0])} "
                    f"it holds {then.tolist()}, and the model now gives {now.tolist()}",
                    "keep it for the model that wrote it, and name another file for this one",
                )

    def _agrees(self, now: Array, then: Array, rows: list[tuple[Array, Array]]) -> bool:
        """Whether two answers differ by no more than rounding. `rows` show how large each output tends to be."""
        if (then == np.inf).all() and np.isinf(now).all():
            return True
        if now.shape != then.shape:
            return False
        now = np.where((then == np.inf) & np.isinf(now), np.inf, now)  # some files hold +inf for -inf
        size = np.nan_to_num(np.abs([outputs for _, outputs in rows]), posinf=0).max(axis=0)
        if np.isclose(now, then, rtol=_DOUBLE_ROUNDING, atol=0).all():
            return True
        if not np.isclose(now, then, rtol=0, atol=_SINGLE_ROUNDING * size).all():
            return False
        with np.errstate(over="ignore"):
            if all(np.array_equal(outputs, outputs.astype(np.float32)) for outputs in (now, then)):
                return True
        self._seen_to_vary = self._seen_to_vary or self._varies(rows)
        return self._seen_to_vary

    def _varies(self, rows: list[tuple[Array, Array]]) -> bool:
        """Whether the model's rounding changes from run to run, as with threads, or with the size of a batch."""
        points = np.resize([point for point, _ in rows], (_TRIAL_BATCH, sum(self._sizes)))
        x, xi = np.split(points, [self._sizes[0]], axis=1)
        if not self._vectorized:
            first, second = (self._evaluate(x[:1], xi[:1], "fail").values for _ in range(2))
            return not np.array_equal(first, second)
        together = self._evaluate(x, xi, "fail").values
        alone = (self._evaluate(x[[k]], xi[[k]], "fail").values for k in range(len(rows)))
        return len(together) == len(x) and any(
            (values != together[k :: len(rows)]).any() for k, values in enumerate(alone)
        )

    def _refusal(self, cause: str, remedy: str = "restore a copy of it, or name another file") -> ValueError:
        return ValueError(f"The journal {self._path} {cause}. It was left as it was; {remedy}.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if "CORRUPT" in name or "NOTADB" in name or str(error).startswith("no such"):
                raise self._refusal(f"is damaged, or is no journal ({error})") from error
            raise OSError(f"The journal {self._path} cannot be used now ({error}). What it holds is kept.") from error


def _uri(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a Windows network path goes into the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _keys(x: Array, xi: Array) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([x, xi]).astype("<f8")]
