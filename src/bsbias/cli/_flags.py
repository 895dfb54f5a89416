"""The library's messages name keywords. On the command line they must name flags."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection

from bsbias.cli._reading import as_flag

_RENAMED = {"columns": "--column", "n_jobs": "--jobs", "models": "--model"}
_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_PAIR = re.compile(rf"({_TEXT}|-?\d+): ({_TEXT}|None|[\d.e+-]+)")
_DICTIONARY = re.compile(rf"(columns|scale|kinds)=\{{((?:{_PAIR.pattern}(?:, )?)+)\}}")
_KEYWORD = re.compile(
    rf"(?<![^\s(])([a-z_]+)=({_TEXT}|True|False|None|-?\d(?:[\d.e-]*\d)?\b|(?=[\s,.;:)]|$))"
)
_CALL = re.compile(rf"(?<![\w.])([\w.]+)\(((?:{_TEXT}|[^()])*)\)")
_CALLS = (
    (r'cov_kwds=\{"(\w+)": ("\w+"|\d+)\}', r"\1=\2"),
    (r'(?:bsbias\.)?fit_groups\(data, by="(\w+)"\)', r"bsbias fit --by \1 (fit_groups in Python)"),
)


def _bare(value: str) -> str:
    return value[1:-1] if value[:1] in ("'", '"') else value


def as_flags(text: str, flags: Collection[str]) -> str:
    """``text`` with each keyword that has one of ``flags`` spelt as a shell would need it.

    Examples
    --------
    >>> as_flags('Pass puts="keep" or dayfirst=False.', ["--puts", "--dayfirst", "--no-dayfirst"])
    'Pass --puts keep or --no-dayfirst.'
    """

    def dictionary(match: re.Match[str]) -> str:
        pairs = [f"{_bare(key)}={_bare(value)}" for key, value in _PAIR.findall(match[2])]
        flag = _RENAMED.get(match[1], as_flag(match[1]))
        values = [",".join(pairs)] if match[1] == "kinds" else pairs
        return " ".join(f"{flag} {shlex.quote(value)}" for value in values)

    def keyword(match: re.Match[str]) -> str:
        flag, value = _RENAMED.get(match[1], as_flag(match[1])), match[2]
        if flag not in flags or match.string[: match.start()].endswith(("--column ", "--scale ")):
            return match[0]
        if any(call.start() < match.start() < call.end() for call in _CALL.finditer(match.string)):
            return match[0]
        if value == "False":
            return f"--no-{flag[2:]}" if f"--no-{flag[2:]}" in flags else f"no {flag}"
        if value in ("True", ""):
            return flag
        return f"{flag} {'none' if value == 'None' else shlex.quote(_bare(value))}"

    def fitting(match: re.Match[str]) -> str:
        """``fit`` is the command itself. Other calls, and one that lacks a flag, stay Python."""
        parts = [_KEYWORD.fullmatch(part) for part in match[2].split(", ")]
        spelt = [keyword(part) if part else "" for part in parts]
        whole = match[1].rpartition(".")[2] == "fit" and all(s.startswith("--") for s in spelt)
        return " ".join(spelt) if whole else match[0]

    for call, command in _CALLS:
        text = re.sub(call, command, text)
    text = _CALL.sub(fitting, text)
    return _KEYWORD.sub(keyword, _DICTIONARY.sub(dictionary, text))
