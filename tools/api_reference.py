"""Write docs/api.md from the signatures and docstrings of the public names: `make docs`."""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Any

import unitselect
import unitselect.report

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
# Keywords that many functions take together are listed once.
GROUPS = {
    "READING": ("encoding", "decimal", "sheet", "as_text", "date_order", "latest_year"),
    "LIMITS": ("time_limit", "memory_limit", "progress"),
    "ENGINE": ("engine", "threads", "scheduler"),
}
RESULT_METHODS = ("report", "save", "to_dict", "to_frame")
OPENING = """# Python reference

`make docs` writes this index. `help(us.target)` and the like give the full text, with every default.

These names keep working in later releases, as do those exported by the subpackages `api`, `circuit.toolkit`, `data`,
`data.tables`, `formats`, `model`, `objective` and `paper`. Deeper modules may move.

Capitals stand for keywords that go together: {groups}."""


def public_names() -> dict[str, Any]:
    return {name: getattr(unitselect, name) for name in unitselect.__all__} | {
        f"report.{name}": getattr(unitselect.report, name) for name in unitselect.report.__all__
    }


def first_sentence(thing: Any) -> str:
    paragraph = " ".join(inspect.cleandoc(thing.__doc__).partition("\n\n")[0].split())
    return re.split(r"(?<=\.) (?=[A-Z`])", paragraph)[0]


def call_of(name: str, function: Any) -> str:
    """The call, with the defaults that say something."""
    arguments: dict[str, str] = {}
    for x in inspect.signature(function).parameters.values():
        if x.kind is x.KEYWORD_ONLY:
            arguments.setdefault("*", "*")
        is_plain = x.default in (x.empty, None, False, ())
        arguments[x.name] = x.name if is_plain else f"{x.name}={x.default!r}"
    for group, keywords in GROUPS.items():
        if arguments.keys() >= set(keywords):
            arguments = {key: text for key, text in arguments.items() if key not in keywords} | {group: group}
    return f"{name}({', '.join(arguments.values())})"


def is_result(kind: type) -> bool:
    return all(hasattr(kind, name) for name in RESULT_METHODS)


def members_of(kind: type) -> list[str]:
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    shared = RESULT_METHODS if is_result(kind) else ()
    others = [
        f"{name}()" if inspect.isfunction(member) or inspect.ismethod(member) else name
        for name, member in inspect.getmembers(kind)
        if name not in (*fields, *shared)
    ]
    return [name for name in (*fields, *others) if not name.startswith("_")]


def class_list(classes: dict[str, type]) -> str:
    return "\n".join(
        f"- **{name}**: {first_sentence(x)} `{', '.join(members_of(x))}`" for name, x in classes.items()
    )


def reference() -> str:
    things = public_names()
    functions = {name: x for name, x in things.items() if inspect.isfunction(x)}
    classes = {name: x for name, x in things.items() if inspect.isclass(x)}
    errors = {name: x for name, x in classes.items() if issubclass(x, Exception)}
    results = {name: x for name, x in classes.items() if is_result(x)}
    groups = "; ".join(f"{group} is `{', '.join(keywords)}`" for group, keywords in GROUPS.items())
    sections = [
        OPENING.format(groups=groups),
        "## Functions",
        "\n".join(f"- `{call_of(name, x)}`: {first_sentence(x)}" for name, x in functions.items()),
        "## Results",
        "Each also has [the methods that all results share](reports.md).",
        class_list(results),
        "## Other classes",
        class_list({name: x for name, x in classes.items() if name not in errors | results}),
        "## Errors and warnings",
        "\n".join(f"- **{name}**: {first_sentence(x)}" for name, x in errors.items()),
    ]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
