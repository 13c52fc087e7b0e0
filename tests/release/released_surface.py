"""The public surface of the packages as plain data, and the ways in which a later one can break an earlier.

``write_release.py`` stores the release's surface in ``surface.json``. A later release may add to it.
"""

import ast
import dataclasses
import inspect
import textwrap
from enum import Enum
from importlib import import_module
from pathlib import PurePath
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

PACKAGES = [
    "lowreg4dvar",
    "lowreg4dvar.assim",
    "lowreg4dvar.optim",
    "seir",
    "seir.staged",
    "seir.travel",
    "seir.thesis",
    "seir.ecuador",
]
# Their constructors take objects that are not public, so no program can call them.
ONLY_RETURNED = {"Analysis", "Posterior"}
PROTOCOLS = {"Covariance"}
OPERATORS = {"__call__", "__len__", "__iter__", "__getitem__", "__contains__"}
OURS = ("lowreg4dvar", "seir")


def names():
    """Each exported name with its description, by its dotted path."""
    found = {}
    for package in PACKAGES:
        found |= _exports(package, import_module(package))
    return found


def _exports(path, module):
    own = [name for name, value in vars(module).items() if inspect.getmodule(value) is module]
    found = {}
    for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= _exports(f"{path}.{name}", value)
        elif inspect.isclass(value):
            found |= members(f"{path}.{name}", value, constructor=name not in ONLY_RETURNED | PROTOCOLS)
        else:
            found[f"{path}.{name}"] = arguments(value) if inspect.isfunction(value) else {}
    return found


def members(path, kind, constructor=False):
    """The class itself, and each of its public methods and attributes."""
    own = [base for base in kind.__mro__ if base.__module__.startswith(OURS)]
    builtin = [base.__name__ for base in kind.__mro__[:-1] if base.__module__ == "builtins"]
    found = {path: {"bases": builtin} if builtin else {}}
    if abstract := getattr(kind, "__abstractmethods__", None):
        found[path]["abstract"] = sorted(abstract)
    if constructor and any(inspect.isfunction(vars(base).get("__init__")) for base in own):
        found[path] |= arguments(kind)
    for name in sorted({name for base in own for name in _attributes(base)}):
        if not name.startswith("_") or name in OPERATORS:
            value = getattr(kind, name, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{path}.{name}"] = arguments(value) if is_method else {}
    return found


def _attributes(kind):
    """Those of the class, and those that its methods give to ``self``."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(kind)))
    assigned = [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]
    return [*vars(kind), *inspect.get_annotations(kind), *assigned]


def arguments(function):
    """How a function or a class may be called."""
    found = {"positional": [], "keywords": [], "required": [], "defaults": {}, "variadic": []}
    for name, each in inspect.signature(function).parameters.items():
        if name == "self" or name.startswith("_"):
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found["variadic"].append(each.kind.name)
            continue
        if each.kind != each.KEYWORD_ONLY:
            found["positional"].append(name)
        if each.kind != each.POSITIONAL_ONLY:
            found["keywords"].append(name)
        if each.default is each.empty:
            found["required"].append(name)
        else:
            found["defaults"][name] = _plain(each.default)
    return {"callable": True} | {key: value for key, value in found.items() if value}


def _plain(value):
    if isinstance(value, bool | int | str | None) and not isinstance(value, Enum):
        return value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else repr(value)
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, PurePath):
        return value.as_posix()
    if dataclasses.is_dataclass(value):
        shown = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {name: _plain(getattr(value, name)) for name in shown}
    if isinstance(value, BaseModel):
        return {}  # its keys are listed on their own
    return getattr(value, "__name__", type(value).__name__)


def flags():
    """Each command, and each of its arguments and flags."""
    found = {}
    for program, module in {"lowreg4dvar": "lowreg4dvar.app.cli", "seir": "seir.cli"}.items():
        group = typer.main.get_command(import_module(module).app)
        commands = {program: group} | {f"{program} {name}": each for name, each in group.commands.items()}
        for path, command in commands.items():
            placed = [each for each in command.params if each.param_type_name == "argument"]
            spelt = {each: f"argument{number}" for number, each in enumerate(placed, 1)}
            found[path] = {
                "required": [spelt.get(each, each.opts[0]) for each in command.params if each.required]
            }
            hints = {
                name: each.annotation for name, each in inspect.signature(command.callback).parameters.items()
            }
            for each in command.params:
                entry = {"values": 0 if getattr(each, "is_flag", False) else each.nargs}
                entry |= {"repeats": True} if each.multiple else {}
                entry |= {} if each.required else {"default": _plain(each.default)}
                entry |= _choices(hints.get(each.name))
                for spelling in [spelt[each]] if each in spelt else [*each.opts, *each.secondary_opts]:
                    found[f"{path} {spelling}"] = entry
    return found


def keys():
    """Each table and key of a case file, and of a model file of seir."""
    case = _keys("case", import_module("lowreg4dvar.app.case").Case)
    return case | _keys("model file", import_module("seir.model")._ModelFile)


def _keys(path, section):
    fields = section.model_fields
    found = {path: {"required": [key for key, field in fields.items() if field.is_required()]}}
    for key, field in fields.items():
        entry = (
            {} if field.is_required() else {"default": _plain(field.get_default(call_default_factory=True))}
        )
        entry |= _choices(field.annotation)
        if key == "name" and hasattr(section, "OWN"):
            entry["choices"] = [f"{name}.{own}" for name, owns in section.OWN.items() for own in owns]
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                found |= _keys(f"{path}.{key}", part)
        found[f"{path}.{key}"] = found.get(f"{path}.{key}", {}) | entry
    return found


def _choices(annotation):
    literals = [part for part in _parts(annotation) if get_origin(part) is Literal]
    return {"choices": [value for part in literals for value in get_args(part)]} if literals else {}


def _parts(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def breaks(released, present):
    """A sentence for each promise of the released surface that the present one does not keep."""
    found = [f"{path} is gone" for path in released if path not in present]
    for path in filter(present.__contains__, released):
        old = released[path]
        new = present[path]
        for key in ("required", "abstract"):
            found += [
                f"{path}: {name} is now {key}" for name in new.get(key, []) if name not in old.get(key, [])
            ]
        for key in ("keywords", "variadic", "choices", "bases"):
            found += [
                f"{path}: {key} lack {name}" for name in old.get(key, []) if name not in new.get(key, [])
            ]
        order = old.get("positional", [])
        if new.get("positional", [])[: len(order)] != order:
            found.append(f"{path}: the arguments no longer begin with {order}")
        for key in ("callable", "default", "defaults", "values", "repeats"):
            if key in old and not (key in new and _within(old[key], new[key])):
                found.append(f"{path}: {key} changed from {old[key]} to {new.get(key)}")
    return found


def _within(old, new):
    """Whether the two are equal, but for keys that the new one adds."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _within(value, new[key]) for key, value in old.items())
    return old == new
