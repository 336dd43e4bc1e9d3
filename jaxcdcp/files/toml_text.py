"""TOML's syntax: text to plain data with helpful errors, and plain data to compact text."""

import re
import textwrap
import tomllib
from collections.abc import Mapping
from typing import Any

import tomli_w

# What a line that cannot be parsed may contain, and the remedy. The first match is offered.
_SLIPS = (
    (r"[“”„‘’«»]", 'Use straight quotes, as in kind = "esscher".'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "Retype its spaces: one is not a plain space."),
    (r"[−–—]", "Use a plain hyphen for the minus sign."),
    (r"[θψνδρλ]", "Spell Greek letters out, as in theta."),
    (r"=\s*[-+]?\d+[,' ]\d", "Write numbers with a decimal point and no grouping, as in 1250.5."),
    (r"=\s*[-+]?[\d.]+\s*%", "Write a percentage as a fraction, as in 0.05."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on both sides of a decimal point, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(Inf|INF|∞|[Ii]nfinity|[Uu]nlimited)", "Write inf for no limit."),
    (r"=\s*(None|none|null)\b", "Leave out a key that has no value."),
    (r"=\s*(?!inf|nan|true|false)[A-Za-z]", 'Put text in quotes, as in kind = "esscher".'),
    (r"^\s*\[\s*contract\s*\]", "Head each contract with [[contract]], in double brackets."),
    (r"\{[^}]*$", "Keep a { ... } table on one line."),
)


def parse(text: str) -> dict[str, Any]:
    """The document in `text`; `ValueError`, quoting the line, if it is not TOML."""
    lines = re.split(r"\r*\n|\r", text)
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_explain(str(error), lines)) from None
    except (RecursionError, ValueError):
        raise ValueError("it nests too deeply or holds an endless number: check it.") from None


def _explain(error: str, lines: list[str]) -> str:
    reason, _, place = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
    line = lines[number - 1].strip(" \t")
    code = line.partition("#")[0]
    remedies = (remedy for slip, remedy in _SLIPS if re.search(slip, code))
    usual = "Give each key once." if reason.startswith("Cannot") else "Write key = value."
    return f"line {number}, {line[:100]!r}, is not valid TOML ({reason}). {next(remedies, usual)}"


def render(document: Mapping[str, Any]) -> str:
    """`document` as TOML, with sections at the top level and inline tables below.

    Keys must be plain words, and those without a section must come first.
    """
    lines = []
    for key, value in document.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *_pairs(value)]
        elif isinstance(value, list):
            lines += _tables(key, value)
        else:
            lines += _pairs({key: value})
    return "\n".join(lines) + "\n"


def _tables(name: str, tables: list[dict[str, Any]]) -> list[str]:
    """A section for each, followed by those of any lists of tables in it."""
    lines = []
    for table in tables:
        inner = [k for k, x in table.items() if isinstance(x, list) and x and type(x[0]) is dict]
        lines += ["", f"[[{name}]]", *_pairs({k: x for k, x in table.items() if k not in inner})]
        lines += [line for key in inner for line in _tables(f"{name}.{key}", table[key])]
    return lines


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_inline(value)}" for key, value in table.items()]


def _inline(value: Any) -> str:
    """tomli-w would give every law and curve a section, and every number in a list a line."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        rows = textwrap.wrap(", ".join(map(_inline, value)), 92, break_on_hyphens=False)
        return f"[{rows[0]}]" if len(rows) == 1 else "[\n    " + "\n    ".join(rows) + "\n]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
