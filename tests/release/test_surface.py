"""The names, arguments, flags and keys of the release, which later releases may only add to."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
import released_surface as surface
from released_examples import returned_objects
from support import ROOT

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text(encoding="utf-8"))


def test_every_released_name_flag_and_key_is_kept(tmp_path):
    present = surface.names() | surface.flags() | surface.keys()
    for call, value in returned_objects(tmp_path).items():
        present |= surface.members(call, type(value))
    assert surface.breaks(RELEASED, present) == []


def test_the_reference_lists_every_released_package():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(surface.PACKAGES) <= set(listed)


def released(a, b=1, *, c=2): ...


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda a, b=1, d=0, *, e=3, c=2: None, None),
        (lambda a=0, b=1, c=2: None, None),
        (lambda a, b=1: None, "lack c"),
        (lambda a, d=0, b=1, *, c=2: None, "no longer begin"),
        (lambda a, *, b=1, c=2: None, "no longer begin"),
        (lambda a, /, b=1, *, c=2: None, "lack a"),
        (lambda a, b=1, *, c=3: None, "defaults changed"),
        (lambda a, b=1, *, c=2, d: None, "d is now required"),
    ],
)
def test_the_comparison_allows_additions_alone(later, complaint):
    found = surface.breaks({"f": surface.arguments(released)}, {"f": surface.arguments(later)})
    assert complaint in found[0] if complaint else not found


@pytest.mark.parametrize("package", ["lowreg4dvar", "lowreg4dvar.assim", "lowreg4dvar.optim"])
def test_every_exported_name_and_its_methods_have_docstrings(package):
    bare = []
    for name in import_module(package).__all__:
        tree = ast.parse(inspect.getsource(thing := getattr(import_module(package), name)))
        own = tree if inspect.ismodule(thing) else tree.body[0]
        members = [] if inspect.isfunction(thing) else own.body
        public = [each for each in members if isinstance(each, ast.FunctionDef) and each.name[0] != "_"]
        bare += [(name, getattr(each, "name", "")) for each in [own, *public] if not ast.get_docstring(each)]
    assert not bare
