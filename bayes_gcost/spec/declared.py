"""The base of all that users declare: frozen, with clear errors for unknown keys and values."""

import difflib
import json
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from bayes_gcost.errors import InputError, suggest

# For the required keys that do not name a column.
KEY_EXAMPLES = {
    "codes": 'codes = ["I50"]',
    "costs": "a [[costs]] table",
    "file": 'file = "claims.csv"',
    "name": 'name = "inpatient"',
    "people": "people = [1000, 1200, 1200]",
    "regime": 'regime = "always"',
    "subjects": "a [subjects] table",
    "uptake": "uptake = [0.1, 0.25, 0.4]",
    "width": "width = 30",
    "year": "year = 2020",
}
QUOTED_CHARACTERS = 100  # of a faulty line, which is enough to find it


class Declared(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = map(self._explain, self._first_causes(error.errors()))
            raise InputError("\n".join(dict.fromkeys(problems))) from None

    @classmethod
    def _first_causes(cls, problems: list[Any]) -> list[Any]:
        """Without the errors that only follow from another: a list that is too short once its bad
        item is gone, a key that is missing since it was misspelt, and each further type of a key
        that may have several."""
        keys = [str(problem["loc"][0]) if problem["loc"] else "" for problem in problems]
        meant = {
            known
            for key, problem in zip(keys, problems, strict=True)
            if problem["type"] == "extra_forbidden"
            for known in difflib.get_close_matches(key.casefold(), cls.model_fields, n=1)
        }
        kept: dict[tuple[str, int], Any] = {}
        for key, problem in zip(keys, problems, strict=True):
            emptied = problem["type"] == "too_short" and keys.count(key) > 1
            misspelt = problem["type"] == "missing" and key in meant
            if not emptied and not misspelt:
                kept.setdefault((key, id(problem["input"])), problem)
        return list(kept.values())

    @classmethod
    def _explain(cls, problem: Any) -> str:
        key = str(problem["loc"][0]) if problem["loc"] else ""
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return f"{key}: {cause}" if key else str(cause)
        if problem["type"] == "extra_forbidden":
            return f"Unknown key {key!r}. {suggest(key, cls.model_fields)}"
        if problem["type"] == "too_short" and not problem["input"]:
            return f"{key} is empty. Give at least one."
        if problem["type"] == "missing" and len(problem["loc"]) == 1:
            example = KEY_EXAMPLES.get(key, f'{key} = "COLUMN"')
            return f"The key {key!r} is missing. Add it, as in {example}."
        return f"{key} = {problem['input']!r} is not valid. {problem['msg']}."


def as_toml(value: Any) -> str:
    """JSON's strings and arrays are TOML's too, except that TOML forbids a bare DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def read_toml(path: str | PathLike[str], kind: str) -> dict[str, Any]:
    text = ""
    try:
        raw = Path(path).read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        text = re.sub(r"\r\n?", "\n", text)
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot open the {kind} {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"The {kind} {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The {kind} {path} is not valid TOML: {error}.{_line(text, error)}"
        ) from None


def _line(text: str, error: Exception) -> str:
    """The line to which an error of TOML points, with the cure for the usual slips."""
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    cure = ""
    if re.search(r"= *\d+[/.-]\d+[/.-]\d+", line):
        cure = " A date must exist, and be written as in 2020-03-04."
    elif "\\" in line:
        cure = " Write a path with / in place of \\."
    elif re.search("[“”„‘’\u00a0\u200b]", line):
        cure = " Retype its quotation marks and spaces, which a word processor may have changed."
    return f" The line is `{line[:QUOTED_CHARACTERS]}`.{cure}"
