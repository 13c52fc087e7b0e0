"""Which of a file's arrays, sets and names become tags, and under which numbers.

Formats mark their parts in different ways: as named sets, as an array of whole numbers on the cells, or as
separate blocks. All three end as numbered tags, and a note says so where there was a choice.
"""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from ...inputs.errors import InputError, listing, suggestion
from ...inputs.meshes.contents import CellBlock, Group, rows_by_value
from ...optim.space import Array

_PHYSICAL = "gmsh:physical"
#: What programs add for their own use: ghost flags, numbers of cells, and partitions.
_BOOKKEEPING = re.compile(
    r"vtk|(global|pedigree|original)_?(element|cell)?_?ids?$|(process|partition)_?ids?$", re.I
)
#: An array with more distinct values numbers the cells, and each tag costs a pass over all of them.
_MOST_TAGS = 10_000


@dataclass
class TagTable:
    """The members of each tag, as they are collected.

    Attributes:
        names: the tags by name.
    """

    names: dict[str, int] = field(default_factory=dict)
    _members: dict[int, list[Array]] = field(default_factory=dict)

    def add(self, found: list[tuple[Group, Array]]) -> None:
        """Add these members to their groups' tags. A group with only a name gets the next free number."""
        for group, members in sorted(found, key=lambda entry: entry[0].number is None):
            if not len(members):
                continue
            name = group.name and unicodedata.normalize("NFC", group.name)
            number = group.number
            if number is None:
                number = self.names.get(name or "", max([0, *self._members]) + 1)
            if name:
                self.names.setdefault(name, number)
            self._members.setdefault(number, []).append(members)

    def groups(self) -> dict[int, Array]:
        """Return each tag's members, from the least tag to the greatest."""
        return {number: np.concatenate(self._members[number]) for number in sorted(self._members)}


def require_array(blocks: list[CellBlock], name: str) -> None:
    """Refuse a ``tag_array`` that none of these blocks has."""
    present = list(dict.fromkeys(key for block in blocks for key in block.arrays))
    if name not in present:
        raise InputError(f"has no array '{name}' on its cells or facets. {suggestion(name, present)}")


def groups_of(blocks: list[CellBlock], kind: str, wanted: str | None, notes: list[str]) -> list[list[Group]]:
    """Return the groups of each of these blocks of one dimension.

    They are the sets that the file declares, and the values of one array. If there are none of either, each
    block's name is a group.

    Args:
        kind: ``"cell"`` or ``"facet"``.
        wanted: the array that the user has named.
    """
    candidates = _tag_arrays(blocks, wanted, notes)
    chosen = [next((name for name in candidates if name in block.arrays), None) for block in blocks]
    passed = [name for name in candidates if name not in chosen]
    if passed and _PHYSICAL not in chosen:
        notes.append(
            f"has its {kind} tags taken from the array '{next(filter(None, chosen))}'. To take them from "
            f"another ({listing(passed)}), name it in tag_array."
        )
    # Arrays of floats count only where no block has one of integers, as they may be results.
    kinds = [
        block.arrays[name].dtype.kind if name is not None else ""
        for block, name in zip(blocks, chosen, strict=True)
    ]
    integers = bool(set(kinds) - {"", "f"})
    found = []
    for block, name, dtype in zip(blocks, chosen, kinds, strict=True):
        by_value = {} if name is None or (integers and dtype == "f") else rows_by_value(block.arrays[name])
        found.append(block.groups + [Group(number, None, rows) for number, rows in by_value.items()])
    names = {block.name for block in blocks} - {""}
    if any(found) or len(names) < (2 if kind == "cell" else 1):
        return found
    return [[Group(None, block.name, np.arange(len(block.nodes)))] * bool(block.name) for block in blocks]


def _tag_arrays(blocks: list[CellBlock], wanted: str | None, notes: list[str]) -> list[str]:
    """Return the names of the arrays that can be tags: gmsh's first, then those of integers."""
    arrays: dict[str, list[Array]] = {}
    for block in blocks:
        for name, values in block.arrays.items():
            arrays.setdefault(name, []).append(values)
    if wanted in arrays:
        if not all(map(_is_whole, arrays[wanted])):
            raise InputError(f"has values in '{wanted}' that are not whole numbers. Name another tag_array.")
        return [wanted]
    candidates = []
    for name, parts in arrays.items():
        if _BOOKKEEPING.match(name) or not all(map(_is_whole, parts)):
            continue
        if (count := len(np.unique(np.concatenate(parts)))) > _MOST_TAGS:
            notes.append(f"has {count:,} distinct values in '{name}', which is therefore not taken for tags.")
        else:
            candidates.append(name)
    return sorted(candidates, key=lambda name: (name != _PHYSICAL, arrays[name][0].dtype.kind == "f"))


def _is_whole(values: Array) -> bool:
    if values.dtype.kind == "f":
        return bool(np.isfinite(values).all() and (values == np.rint(values)).all())
    return values.dtype.kind in "iub"
