"""The model as the user has it now, packed for another process.

Pickle sends a module's function as its name, and the receiver imports the file. That loses a global that was set, and
runs an edit that was never reloaded. So the code and the data of each module that the model reaches go along with it.
"""

import ctypes
import importlib
import inspect
import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache, reduce
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

_Path = tuple[str, ...]  # a module's name, then names within it
_PLAIN = (bool, int, float, complex, str, tuple, list, dict, type(None), np.ndarray, np.generic, Path)
_WRAPPED = ("__wrapped__", "__func__", "fget")
_CACHED: Any = type(cache(len))
_DEEPEST = 8
_LONGEST_NAME = 400  # bytes in the pickle of a file's name
_STANDARD_LIBRARY = (sysconfig.get_path("stdlib"), str(Path(sys.base_prefix, "DLLs")))


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that the receiver may import."""

    def __init__(self, file: io.BytesIO, reached: set[str]) -> None:
        super().__init__(file)
        self._reached = reached

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ctypes.CDLL):
            raise TypeError("a loaded library belongs to one process")
        if isinstance(obj, _CACHED) and (obj.__module__ == "__main__" or "<locals>" in obj.__qualname__):
            return _cached, (obj.__wrapped__, obj.cache_parameters())  # pickle would send a name that no import finds
        reduced = super().reducer_override(obj)
        if isinstance(obj, ModuleType):
            self._reached.add(obj.__name__)
        elif isinstance(obj, CodeType):  # for an import inside a function
            self._reached.update(obj.co_names, sys.modules.keys() & obj.co_consts)
        elif reduced is NotImplemented and callable(obj):
            self._reached.add(str(getattr(obj, "__module__", "")))
        return reduced


def _cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _dumps(value: Any, reached: set[str]) -> bytes:
    with io.BytesIO() as file:
        _Pickler(file, reached).dump(value)
        return file.getvalue()


def pack(call: Any, home: str) -> bytes:
    """`call` with the state of the modules that it reaches. Of an installed one other than `home`, only plain data."""
    reached: set[str] = set()
    try:
        pickled = _dumps(call, reached)
    except Exception as error:
        raise TypeError(
            f"The model cannot be sent to workers ({error}). Open files, locks and connections inside it, or set "
            "workers=1."
        ) from error
    states: dict[str, list[tuple[_Path, int, bytes]]] = {}
    while waiting := sorted(reached - states.keys()):
        for name in waiting:
            origin = _origin(name)
            reached.add(name.rpartition(".")[0])
            if origin == "user" or (origin == "installed" and name == home):
                states[name] = list(_state(sys.modules[name], (name,), reached))
            else:
                data = _members(sys.modules[name]) if origin == "installed" else {}
                plain = {key: value for key, value in data.items() if isinstance(value, _PLAIN) and key[0] != "_"}
                states[name] = list(_state(plain, (name,), set()))
    return pickle.dumps((pickled, os.getpid(), {name: state for name, state in states.items() if state}))


def unpack(packed: bytes) -> Any:
    """Bring this process's modules into the state that was packed, and return the call."""
    pickled, sender, states = pickle.loads(packed)
    temporary, copies = _temporary_names(), {}
    for name, state in states.items():
        try:
            module = importlib.import_module(name)
        except ImportError:  # if the model needs it, it will say so
            continue
        for path, identity, theirs in state:
            ours = b""
            try:
                holder = reduce(_get, path[1:-1], module)
                with suppress(Exception):
                    ours = _dumps(_get(holder, path[-1]), set())
                by_pid = b"%d" % os.getpid() in ours and b"%d" % sender in theirs and len(ours) < _LONGEST_NAME
                if ours == theirs or by_pid or any(name in ours for name in temporary):
                    continue  # a scratch folder of this process's own must not be shared with other workers
                if identity not in copies:
                    copies[identity] = pickle.loads(theirs)
                (dict.__setitem__ if type(holder) is dict else setattr)(holder, path[-1], copies[identity])
            except Exception as error:
                raise RuntimeError(
                    f"A worker cannot make its {'.'.join(path)} match yours ({error!r}). If the file of {name} has "
                    "changed, reload it with importlib.reload; otherwise set workers=1."
                ) from error
    return pickle.loads(pickled)


def forget_user_modules() -> None:
    """Have them imported afresh, with empty caches. A package with compiled parts cannot be imported twice."""
    users = [name for name in list(sys.modules) if _origin(name) == "user"]
    compiled = {name.partition(".")[0] for name in users if _file(name).endswith((".so", ".pyd"))}
    for name in users:
        if name.partition(".")[0] not in compiled:
            del sys.modules[name]
    importlib.invalidate_caches()


def _state(holder: Any, path: _Path, reached: set[str]) -> Iterator[tuple[_Path, int, bytes]]:
    """Each value in `holder`, with its identity and pickled. What cannot be pickled stays as the import makes it."""
    for name, value in _members(holder).items():
        if not _is_definition(value, path[0], name):
            try:
                yield (*path, name), id(value), _dumps(value, reached)
                continue
            except Exception:
                if not (type(value) is dict or _origin(type(value).__module__) == "user"):
                    continue
        if len(path) < _DEEPEST:
            yield from _state(value, (*path, name), reached)


def _is_definition(value: Any, module: str, name: str) -> bool:
    """Whether pickle would send this function or class as nothing but the name under which it was found."""
    if isinstance(value, staticmethod | classmethod | property):
        return True
    if not (isinstance(value, type | FunctionType) or inspect.getattr_static(value, "__wrapped__", None)):
        return False
    return getattr(value, "__module__", None) == module and name in (getattr(value, "__name__", None), *_WRAPPED)


def _members(holder: Any) -> dict[str, Any]:
    if isinstance(holder, FunctionType):
        return {name: getattr(holder, name) for name in ("__code__", "__defaults__", "__kwdefaults__", *vars(holder))}
    if not isinstance(holder, ModuleType | type | dict):
        for name in _WRAPPED:
            if inspect.getattr_static(holder, name, None):
                return {name: getattr(holder, name)}
    members = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
    return {k: v for k, v in members.items() if type(k) is str and (k[:2] != "__" or isinstance(v, FunctionType))}


def _get(holder: Any, name: str) -> Any:
    if isinstance(holder, type):
        return vars(holder)[name]
    return holder[name] if type(holder) is dict else getattr(holder, name)


def _file(name: str) -> str:
    spec = inspect.getattr_static(sys.modules.get(name), "__spec__", None)
    if spec is None or name in ("__main__", "__mp_main__"):
        return ""
    return str(spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), ""))


def _origin(name: str) -> str | None:
    """Who wrote a module: "user" or "installed", or None for Python's own and those without a file."""
    file = _file(name)
    if "site-packages" in file or "dist-packages" in file or (file and name.partition(".")[0] == "robustlab"):
        return "installed"
    return "user" if file and not file.startswith(_STANDARD_LIBRARY) else None


@cache
def _temporary_names() -> set[bytes]:
    """The names of the temporary files and folders that this process makes from now on."""
    names: set[bytes] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("tempfile.mkdtemp", "tempfile.mkstemp"):
            names.add(os.fsencode(Path(os.fsdecode(arguments[0])).name))

    sys.addaudithook(note)
    return names
