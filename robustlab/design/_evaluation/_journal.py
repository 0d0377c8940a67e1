"""The journal: a SQLite file of finished evaluations, looked up by their exact arguments. See docs/formats.md."""

import secrets
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from robustlab._checks import Array
from robustlab.design._evaluation._model_call import Outcome

_APPLICATION_ID = 0x52424C4A
_FORMAT = 1
_SPOT_CHECKS = 4


class Journal:
    """An open journal. An existing file is examined read-only first, so that a refused one is left as it was."""

    def __init__(self, path: Path, n_x: int, n_xi: int, evaluate: Callable[[Array, Array], Outcome]) -> None:
        self._path, self._sizes = path, (n_x, n_xi)
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"journal must be a file in a folder that exists; got {path}")
        with self._explained():
            recorded = self._examine() if path.exists() and path.stat().st_size else None
        for point, outputs in recorded or ():
            self._compare(point, outputs, evaluate)
        with self._explained():
            self._db = sqlite3.connect(path, timeout=60)
            if recorded is None:
                self._create()
            # A write-ahead log makes a commit for each evaluation cheap, and survives a kill or a power cut.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            self.seed: int = self._db.execute("SELECT seed FROM header").fetchone()[0]

    def look_up(self, x: Array, xi: Array) -> list[Array | None]:
        """For each row: its recorded outputs (none of them if the model raised), or None if it is new."""
        query = "SELECT outputs FROM evaluations WHERE point = ?"
        with self._explained():
            found = [self._db.execute(query, (key,)).fetchone() for key in _keys(x, xi)]
        return [None if row is None else np.frombuffer(row[0], "<f8") for row in found]

    def record(self, x: Array, xi: Array, outcome: Outcome) -> None:
        outputs = [row.tobytes() for row in outcome.values.astype("<f8")]
        for k in outcome.raised:
            outputs[k] = b""
        rows = [(key, blob, zlib.crc32(key + blob)) for key, blob in zip(_keys(x, xi), outputs, strict=True)]
        with self._explained(), self._db:
            self._db.executemany("INSERT OR REPLACE INTO evaluations VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        """Fold the log back in, which leaves one file. Another open connection may prevent that, and no harm."""
        with closing(self._db), suppress(sqlite3.OperationalError):
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")

    def _create(self) -> None:
        self._db.executescript(f"""
            BEGIN;
            PRAGMA application_id = {_APPLICATION_ID};
            PRAGMA user_version = {_FORMAT};
            CREATE TABLE header (n_x INTEGER NOT NULL, n_xi INTEGER NOT NULL, seed INTEGER NOT NULL);
            CREATE TABLE evaluations (point BLOB PRIMARY KEY, outputs BLOB NOT NULL, checksum INTEGER NOT NULL);
            INSERT INTO header VALUES ({self._sizes[0]}, {self._sizes[1]}, {secrets.randbits(63)});
            COMMIT;""")

    def _examine(self) -> list[tuple[Array, Array]]:
        """Refuse a foreign or damaged file. Return a few of its evaluations, spread from first to last."""
        with closing(sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True, timeout=60)) as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise self._refusal("is not a robustlab journal")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) != _FORMAT:
                raise self._refusal(f"has format {version}, and this version of robustlab reads format {_FORMAT}")
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise self._refusal(f"is damaged ({' '.join(verdict.split())})")
            if (sizes := db.execute("SELECT n_x, n_xi FROM header").fetchone()) != self._sizes:
                raise self._refusal(f"belongs to another model: its x and xi have lengths {sizes}, not {self._sizes}")
            finite: list[int] = []
            other: list[int] = []
            for rowid, point, outputs, checksum in db.execute("SELECT rowid, * FROM evaluations"):
                if not (type(point) is type(outputs) is bytes and zlib.crc32(point + outputs) == checksum):
                    raise self._refusal(f"is damaged (evaluation {rowid} fails its checksum)")
                if outputs:
                    (other if np.isinf(np.frombuffer(outputs, "<f8")[0]) else finite).append(rowid)
            picks = {finite[round(k)] for k in np.linspace(0, len(finite) - 1, _SPOT_CHECKS if finite else 0)}
            query = "SELECT point, outputs FROM evaluations WHERE rowid = ?"
            rows = [db.execute(query, (rowid,)).fetchone() for rowid in sorted(picks) + other[:1]]
        return [(np.frombuffer(point, "<f8"), np.frombuffer(outputs, "<f8")) for point, outputs in rows]

    def _compare(self, point: Array, outputs: Array, evaluate: Callable[[Array, Array], Outcome]) -> None:
        x, xi = np.split(point[None], [self._sizes[0]], axis=1)
        now = evaluate(x, xi).values[0]
        both_invalid = np.isinf(now).all() and np.isinf(outputs).all()
        if not (both_invalid or (now.shape == outputs.shape and np.allclose(now, outputs, rtol=1e-9, atol=0))):
            raise self._refusal(
                f"belongs to another model, or the model has changed or is random: at x = {x[0].tolist()}, "
                f"xi = {xi[0].tolist()} it holds {outputs.tolist()}, and the model now gives {now.tolist()}"
            )

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"The journal {self._path} {cause}. It was left as it was; name another file to start anew.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            unusable = ("BUSY", "LOCKED", "READONLY", "CANTOPEN", "FULL", "IOERR", "PERM")
            if any(word in getattr(error, "sqlite_errorname", "") for word in unusable):
                raise OSError(f"The journal {self._path} cannot be used: {error}") from error
            raise self._refusal(f"is damaged, or is no journal ({error})") from error


def _keys(x: Array, xi: Array) -> list[bytes]:
    return [row.tobytes() for row in np.hstack([x, xi]).astype("<f8")]
