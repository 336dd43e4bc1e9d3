"""Build docs/api.md from the docstrings: `python -m tools.api_reference`."""

import dataclasses
import enum
import inspect
import re
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jaxcdcp
from jaxcdcp.parameters import Domain

PAGE = Path(__file__).parents[1] / "docs" / "api.md"

_SECTIONS = {
    "Pricing": ("pricing", "estimate"),
    "Models": ("model", "perils", "curves"),
    "Laws": ("laws", "parameters"),
    "Measures": ("measures",),
    "Contracts": ("contracts", "loss", "events"),
    "Engines": ("engines",),
    "Books and devices": ("books", "devices"),
    "Calibration and fitting": ("calibration", "fitting", "draws"),
    "Files": ("files",),
    "Plots": ("plots",),
}
_HOME_OF_RESULTS = re.compile(
    r"jaxcdcp\.(pricing|books.sheet|calibration|fitting|files|tables|draws|contracts.in_force)\b"
)


def public_objects() -> Iterator[tuple[str, Any]]:
    """Everything that is exported, under its name after `jaxcdcp.`."""
    for name in sorted(jaxcdcp.__all__):
        value = getattr(jaxcdcp, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{x}", getattr(value, x)) for x in sorted(value.__all__))
        else:
            yield name, value


def has_signature(name: str, value: Any) -> bool:
    """Whether users call this export, rather than subclass it, catch it or are handed one."""
    return callable(value) and not re.fullmatch(r"Abstract.*|.*Warning|Loss", name)


def signature(function: Callable[..., Any]) -> str:
    """The parameters and their defaults, without annotations."""

    def plain(parameter: inspect.Parameter) -> inspect.Parameter:
        default = parameter.default
        if dataclasses.is_dataclass(default):
            default = _Written(f"{type(default).__name__}()")
        elif inspect.isfunction(default) or default is dataclasses.MISSING:
            default = _Written("...")
        return parameter.replace(annotation=parameter.empty, default=default)

    found = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(x) for x in found if x.name not in ("self", "cls")]))


class _Written(str):
    def __repr__(self) -> str:
        return str(self)


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """The documented methods and properties that users call on a class."""
    has_all = _HOME_OF_RESULTS.match(cls.__module__) or re.fullmatch(
        r"Abstract.*|Loss|Events|Programme|Perils", cls.__name__
    )
    for name in vars(cls):
        if (has_all and not name.startswith("_")) or name in ("rate_on_line", "from_transform"):
            value = getattr(cls, name)
            if (inspect.isfunction(value) or isinstance(value, property)) and value.__doc__:
                yield name, value


def results(value: Any, seen: set[type]) -> Iterator[type]:
    """Our own classes that a function returns, and those that they hold, each once."""
    hints = getattr(value, "__annotations__", {})
    pending = [hints.get("return")]
    if inspect.isclass(value):
        methods = (getattr(method, "__annotations__", {}) for _, method in members(value))
        pending = [
            *(x for name, x in hints.items() if name != "_sizes"),
            *(each.get("return") for each in methods),
        ]
        pending += [base for base in value.__bases__ if base.__name__ == "AbstractTable"]
    while pending:
        hint = pending.pop(0)
        pending += typing.get_args(hint)
        hint = typing.get_origin(hint) or hint
        if inspect.isclass(hint) and hint not in seen and _HOME_OF_RESULTS.match(hint.__module__):
            seen.add(hint)
            yield hint
            yield from results(hint, seen)


def _prose(docstring: str | None) -> str:
    """A docstring as Markdown: its sections of `name: meaning` become lists."""
    text = inspect.cleandoc(docstring or "")

    def section(match: re.Match) -> str:
        body = re.sub(r"\n {8,}", " ", match[2])
        body = re.sub(r"^ {4}(\*?\w+): ", r"- `\1`: ", body, flags=re.M)
        return f"**{match[1]}**\n\n{re.sub(r'(?m)^ {4}', '', body)}"

    pattern = r"^(Args|Attributes|Returns|Raises|Warns):\n((?: {4}.*\n?)+)"
    return re.sub(pattern, section, text, flags=re.M)


def _entry(name: str, value: Any, is_called: bool) -> Iterator[str]:
    yield f"### {name}"
    if isinstance(value, Domain):
        yield f"For `parameter`: {value.wording}."
        return
    if isinstance(value, enum.EnumMeta):
        yield _prose(value.__doc__)
        yield "\n".join(f"- `{x.name}` ({x.value}): {x.message}" for x in value)
        return
    if is_called and has_signature(name, value):
        yield f"```py\n{name}{signature(value)}\n```"
    yield _prose(value.__doc__)
    for member, function in members(value) if inspect.isclass(value) else ():
        call = "" if isinstance(function, property) else signature(function)
        yield f"`.{member}{call}`: {_prose(function.__doc__)}"


def render() -> str:
    """The whole page."""
    objects = dict(public_objects())
    seen = {value for value in objects.values() if inspect.isclass(value)}
    blocks = [
        "# API reference",
        "Built from the docstrings by `python -m tools.api_reference`. Names are those after"
        " `import jaxcdcp`; a class shown without a call is a result, which you only read.",
    ]
    for title, parts in _SECTIONS.items():
        blocks.append(f"## {title}")
        for name in [n for n, value in objects.items() if value.__module__.split(".")[1] in parts]:
            value = objects.pop(name)
            blocks += _entry(name, value, True)
            for result in results(value, seen):
                blocks += _entry(result.__name__, result, False)
    assert not objects, f"No section for {list(objects)}"
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
