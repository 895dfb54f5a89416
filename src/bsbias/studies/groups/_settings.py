"""Options that serve many groups: open files to read again, and digests for a checkpoint."""

from __future__ import annotations

import copy
import glob
import inspect
import io
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import joblib

_SIDE_DATA = ("spot", "forward", "rate", "dividends")


def _buffered(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_buffered, value))
    if not hasattr(value, "read"):
        return value
    content = value.read()
    return io.StringIO(content) if isinstance(content, str) else io.BytesIO(content)


def in_memory(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the contents of each open side file in its place."""
    return {k: _buffered(v) if k in _SIDE_DATA else v for k, v in options.items()}


def rewound(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options from `in_memory`, with files that can be read once more."""
    return {
        name: copy.deepcopy(value) if isinstance(value, io.IOBase | list | tuple) else value
        for name, value in options.items()
    }


def _contents(value: Any) -> Any:
    """Side data, with the bytes of each file in place of its name."""
    if isinstance(value, list | tuple):
        return type(value)(map(_contents, value))
    if isinstance(value, io.StringIO | io.BytesIO):
        return value.getvalue()
    if not isinstance(value, str | os.PathLike):
        return value
    path = Path(value).expanduser()
    if path.is_file():
        return path.read_bytes()
    matches = map(Path, sorted(glob.glob(str(path))))
    return [match.read_bytes() for match in matches if match.is_file()] or value


def _behaviour(value: Any, seen: set[int]) -> Any:
    """What a function does: its code, and what it uses from its closure and its own module."""
    if isinstance(value, partial):
        return _behaviour((value.func, value.args, *sorted(value.keywords.items())), seen)
    if isinstance(value, tuple):
        return [_behaviour(item, seen) for item in value]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _behaviour(value.co_consts, seen)]
    if inspect.ismethod(value):
        return _behaviour((value.__func__, value.__self__), seen)
    if inspect.isfunction(value):
        if id(value) in seen:
            return value.__qualname__
        seen.add(id(value))
        used = inspect.getclosurevars(value)
        own = {
            name: item
            for name, item in used.globals.items()
            if not callable(item) or getattr(item, "__module__", None) == value.__module__
        }
        named = {**own, **used.nonlocals, **(value.__kwdefaults__ or {})}
        return _behaviour((value.__code__, value.__defaults__, *sorted(named.items())), seen)
    try:
        return value.__name__ if inspect.ismodule(value) else joblib.hash(value)
    except Exception:  # whatever cannot be pickled is known only by how it prints
        return repr(value)


def digests(options: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each option's name and a digest, which changes if its file or its function does."""

    def meaning(name: str, value: Any) -> Any:
        if name in ("pricer", "family") and callable(value):
            return repr(_behaviour(value, set()))
        return _contents(value) if name in _SIDE_DATA else value

    return [(name, str(joblib.hash(meaning(name, options[name])))) for name in sorted(options)]
