"""What programs and scripts may rely on, as data. Run this file to print it for a new release."""

import inspect
import json
import re

import typer

import prismless
from prismless.cli import app
from prismless.spec import loading

PUBLIC_MODULES = ("backend", "instruments", "methods", "objectives", "testing")


def public_objects():
    """Every public name, and every public member of a class, by its dotted name."""
    found = {name: getattr(prismless, name) for name in prismless.__all__}
    for module_name in PUBLIC_MODULES:
        module = getattr(prismless, module_name)
        found |= {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    classes = {}
    for name, value in found.items():
        if inspect.isclass(value) and value.__module__.startswith("prismless"):
            classes.setdefault(value, name)
    for cls, name in classes.items():
        found |= {f"{name}.{member}": value for member, value in _members(cls).items()}
    return found


def _members(cls):
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("prismless"):
            assigned = re.findall(r"self\.(\w+)", inspect.getsource(base))
            members |= dict.fromkeys([*assigned, *vars(base).get("__annotations__", ())])
            members |= {name: v for name, v in vars(base).items() if inspect.isroutine(v)}
            members |= {name: None for name in vars(base) if name not in members}
    return {
        name: getattr(cls, name) if inspect.isroutine(value) and callable(value) else None
        for name, value in members.items()
        if not name.startswith(("_", "model_"))
    }


def parameters(value):
    """A function's or a class's parameters: "name" or "name=default", with "*" as in Python."""
    is_ours = getattr(value, "__module__", "").startswith("prismless")
    is_class = inspect.isclass(value) and not issubclass(value, Exception)
    if not is_ours or not (is_class or inspect.isroutine(value)):
        return None
    listed = []
    for each in inspect.signature(value).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            listed.append(f"{each.name}=...")
        elif each.default is each.empty:
            listed.append(each.name)
        else:
            is_plain = isinstance(each.default, str | int | float | tuple | None)
            listed.append(f"{each.name}={each.default!r}" if is_plain else f"{each.name}=...")
    return listed


def commands():
    """Each command's arguments and flags, in the notation of `parameters`."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        flags = [each for each in command.params if each not in arguments]
        found[name] = [
            *("ARGUMENT" + _default(each) for each in arguments),
            "*",
            *(flag + _default(each) for each in flags for flag in each.opts + each.secondary_opts),
        ]
    return found


def _default(parameter):
    return "" if parameter.required else f"={parameter.default!r}"


def describe():
    """The whole interface."""
    tables = prismless.load_spec("soi-220-wide-tuned").model_dump()
    return {
        "python": {name: parameters(value) for name, value in sorted(public_objects().items())},
        "commands": commands(),
        "spec": {name: list(keys) for name, keys in tables.items() if isinstance(keys, dict)},
        "names": {
            "presets": sorted(loading.preset_names()),
            "backends": [each.name for each in prismless.list_backends()],
        },
    }


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in items.items())
        + "\n}"
        for title, items in describe().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
