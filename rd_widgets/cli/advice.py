"""The package's messages advise Python keywords. Here they are reworded for someone at a command line."""

import re
from collections.abc import Iterable

from .flags import FLAGS

PYTHON_ONLY = " (in Python)"

_METHODS = {
    "with_dead_time": "dead_time",
    "split": "critical_time",
    "between": "between",
    "without": "without",
}
_NUMBER = r"[+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
_ADVICE = (
    rf"{_QUOTED}"  # Titles and other text from a file, which stay as they are.
    r"|(?<![\w.])(?:[a-z_]*\.)*(?P<function>[a-z_]{3,})\((?P<arguments>[^()\n]*)\)"
    rf"|(?<![\w.-])(?P<keyword>[a-z_]+)=(?P<value>{_QUOTED}|True|False|{_NUMBER}|\{{[^}}\n]*\}}|)"
)


def for_command(message: str, names: Iterable[str] = ()) -> str:
    """``message`` with flags for its keywords. Advice that has no flag is marked as being for Python.

    ``names``, such as those of files, are left as they are even if they look like advice.
    """
    kept = [re.escape(name) + "|" for name in names if re.search("[=(]", name)]
    return re.sub("".join(sorted(kept, key=len, reverse=True)) + _ADVICE, _reworded, message)


def _reworded(found: re.Match[str]) -> str:
    if found["keyword"]:
        return _flag(found["keyword"], found["value"]) or found[0] + PYTHON_ONLY
    if not found["function"]:
        return found[0]
    flags = []
    arguments = [argument.strip() for argument in found["arguments"].split(",")]
    values = [argument for argument in arguments if "=" not in argument]
    if keyword := _METHODS.get(found["function"]):
        flags.append(_flag(keyword, " ".join(v if re.fullmatch(_NUMBER, v) else v.upper() for v in values)))
    flags += [_flag(*argument.split("=", 1)) for argument in arguments if "=" in argument]
    if flags and None not in flags:
        return " ".join(map(str, flags))
    is_code = flags or not found["arguments"] or re.search(r"[._]", found[0].partition("(")[0])
    return found[0] + PYTHON_ONLY * bool(is_code)  # Otherwise it is a word with a unit, as in time(s).


def _flag(keyword: str, value: str) -> str | None:
    bare = value.strip("'\"")
    for flag in (flag for flag in FLAGS if flag.keyword == keyword):
        if "const" in flag.details:
            if value in ("", repr(flag.details["const"])):
                return flag.name
        elif value not in ("True", "False") and bare in ("", *flag.details.get("choices", [bare])):
            return f"{flag.name} {bare if re.fullmatch(r'[a-z]*', bare) else value}".strip()
    return None
