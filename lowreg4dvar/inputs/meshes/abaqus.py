"""The mesh, the sets and the surfaces in an input file of Abaqus or CalculiX.

meshio's reader lacks the elements for heat transfer and the surfaces, keeps only the last ``*NODE``, ignores
where an instance is put, and can give a set the cells of another block.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError, located
from .abaqus_cards import Card, read_cards
from .contents import Array, CellBlock, Group, MeshContents
from .plain_text import CUT_SHORT, ends_among_numbers, plain_text

#: The families of elements, each with its shapes by the count of nodes that ends a type's name.
_FAMILIES = {
    r"(?:A?C|DCC?|Q|EC|F)3D": {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"}
    | {5: "pyramid", 6: "prism", 15: "prism"},
    r"CP[SE]G?|CG?AX|(?:AC|DCC?)(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI": {3: "triangle", 6: "triangle"}
    | dict.fromkeys([4, 8, 9], "quadrilateral"),
    r"T[23]D|DCC?1D|R2D": {2: "interval", 3: "interval"},
}
#: The types whose names do not end in their count of nodes, each with a like type whose name does.
_ALIASES = {"STRI65": "S6", "B21": "T2D2", "B31": "T2D2", "B23": "T2D2", "B33": "T2D2"}
_ALIASES |= {"B22": "T2D3", "B32": "T2D3"}
#: The shape of a cell's faces, and the vertices of the faces S1, S2 and so on.
_FACES = {
    "triangle": ("interval", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("interval", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quadrilateral",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


@dataclass
class _Instance:
    """A part in its place, or the nodes and elements that are outside any.

    Attributes:
        placing: the rows of its translation and its rotation.
        nodes: tables of a number and three coordinates.
        elements: shapes, each with a table of an element's number and its nodes' numbers.
    """

    name: str
    placing: Array = field(default_factory=lambda: np.empty((0, 7)))
    nodes: list[Array] = field(default_factory=list)
    elements: list[tuple[str, Array]] = field(default_factory=list)


@dataclass
class _Set:
    """Nodes, elements, or faces of elements.

    Attributes:
        members: an instance's key, numbers in that instance, and for a surface the face's index.
    """

    name: str
    instance: str
    internal: bool
    members: list[tuple[str, Array, int | None]] = field(default_factory=list)


def read_abaqus(path: Path) -> MeshContents:
    """Read a flat file, or an assembly of instances."""
    model = _Model()
    parts: dict[str, list[Card]] = {}
    part: list[Card] | None = None
    cards = read_cards(path)
    _require_ends(cards)
    for card in cards:
        if card.keyword in ("PART", "ENDPART"):
            name = card.parameters.get("NAME", "").upper()
            part = parts.setdefault(name, []) if card.keyword == "PART" else None
        elif part is not None:
            part.append(card)
        else:
            model.take(card)
            if card.keyword == "INSTANCE":
                if (name := card.parameters.get("PART", "").upper()) not in parts:
                    raise InputError(
                        f"{card.place}: places the part '{name}', which it lacks. Export it whole."
                    )
                for inner in parts[name]:
                    model.take(inner)
    if len(model.instances) == 1:  # parts that no assembly places stay where they are
        for name, own in parts.items():
            for card in [Card("INSTANCE", {"NAME": name}, ""), *own]:
                model.take(card)
    contents = model.contents()
    if cards and cards[-1].keyword in ("ELEMENT", "NSET", "ELSET") and ends_among_numbers(plain_text(path)):
        contents.notes.append(CUT_SHORT)
    return contents


def _require_ends(cards: list[Card]) -> None:
    counts = Counter(card.keyword for card in cards)
    for keyword in ("PART", "INSTANCE", "ASSEMBLY"):
        if counts[keyword] > counts[f"END{keyword}"]:
            raise InputError(f"has no *END {keyword}, so it may be cut short. Save or copy it again.")


class _Model:
    """What the cards have defined so far. Abaqus's names ignore case, so the keys are in capitals."""

    def __init__(self) -> None:
        self.instances = {"": _Instance("")}
        self._current = ""
        self._sets: dict[tuple[str, str], _Set] = {}
        self._notes: list[str] = []

    def take(self, card: Card) -> None:
        with located(f"{card.place}, *{card.keyword}"):
            match card.keyword:
                case "INSTANCE":
                    self._current = card.required("NAME").upper()
                    self.instances[self._current] = _Instance(card.parameters["NAME"], card.table(7))
                case "ENDINSTANCE":
                    self._current = ""
                case "NODE":
                    self._take_nodes(card)
                case "ELEMENT":
                    self._take_elements(card)
                case "NSET" | "ELSET":
                    self._take_set(card)
                case "SURFACE":
                    self._take_surface(card)
                case keyword if keyword in _GENERATORS and card.lines:
                    raise InputError(
                        "is not followed. Export the mesh with all its nodes and elements listed."
                    )

    def _take_nodes(self, card: Card) -> None:
        if card.parameters.get("SYSTEM", "R").upper() != "R":
            raise InputError("has coordinates that are not Cartesian. Export Cartesian ones.")
        table = card.table(4)
        self.instances[self._current].nodes.append(table)
        if "NSET" in card.parameters:
            self._set("NSET", card, "NSET").members.append((self._current, table[:, 0], None))

    def _take_elements(self, card: Card) -> None:
        kind = card.required("TYPE").upper()
        shape, count = _shape(kind)
        numbers = card.whole_numbers()
        if len(numbers) % (1 + count):
            raise InputError(f"has an element of the type {kind} without its {count} nodes. Correct it.")
        table = numbers.reshape(-1, 1 + count)
        if (shape, count) == ("interval", 3):  # its middle node comes between its ends
            table = table[:, [0, 1, 3, 2]]
        self.instances[self._current].elements.append((shape, table))
        if "ELSET" in card.parameters:
            self._set("ELSET", card, "ELSET").members.append((self._current, table[:, 0], None))
        if "AX" in kind:
            self._notes.append("has axisymmetric elements, but the model is plane.")

    def _take_set(self, card: Card) -> None:
        members = self._set(card.keyword, card, card.keyword).members
        instance = card.parameters.get("INSTANCE", self._current).upper()
        if card.keyword == "NSET" and "ELSET" in card.parameters:
            for key, numbers in self._find("ELSET", card.parameters["ELSET"], instance):
                for _, table in self.instances[key].elements:
                    members.append((key, table[np.isin(table[:, 0], numbers), 1:].ravel(), None))
        elif "GENERATE" in card.parameters:
            defined = self._numbers(card.keyword, instance)
            for first, last, step in card.table(3):
                within = (first <= defined) & (defined <= last) & ((defined - first) % (step or 1) == 0)
                members.append((instance, defined[within], None))
        else:
            words = [word for row in card.rows() for word in row]
            members.append((instance, np.array([int(word) for word in words if word.isdecimal()]), None))
            for word in words:
                if not word.isdecimal():
                    members.extend((*found, None) for found in self._find(card.keyword, word, instance))

    def _take_surface(self, card: Card) -> None:
        kind = card.parameters.get("TYPE", "ELEMENT").upper()
        rows = [row for row in card.rows() if row]
        if kind == "NODE":
            found = [(*each, None) for row in rows for each in self._find("NSET", row[0], self._current)]
            self._set("NSET", card, "NAME").members.extend(found)
        elif kind == "ELEMENT" and all(re.fullmatch(r"[SsEe][1-6]", "".join(row[1:])) for row in rows):
            by_face: dict[tuple[str, int], list[Array]] = {}
            for word, face in rows:
                for key, numbers in self._find("ELSET", word, self._current):
                    by_face.setdefault((key, int(face[1]) - 1), []).append(numbers)
            faces = [(key, np.concatenate(numbers), face) for (key, face), numbers in by_face.items()]
            self._set("SURFACE", card, "NAME").members.extend(faces)
        else:
            name = card.required("NAME")
            self._notes.append(
                f"has the surface '{name}', which is no tag, as it does not list faces S1 to S6."
            )

    def _set(self, kind: str, card: Card, parameter: str) -> _Set:
        """Return the set that the card names, which is new unless the card adds to it."""
        name = card.required(parameter)
        new = _Set(name, self._current, "INTERNAL" in card.parameters)
        return self._sets.setdefault((kind, _qualified(self._current, name).upper()), new)

    def _find(self, kind: str, word: str, instance: str) -> list[tuple[str, Array]]:
        """Return the members of a set or a single number, which may begin with an instance and a dot."""
        for key in (_qualified(instance, word), word):
            if found := self._sets.get((kind, key.upper())):
                return [(where, numbers) for where, numbers, _ in found.members]
        where, _, number = word.upper().rpartition(".")
        if number.isdecimal() and where in self.instances:
            return [(where or instance, np.array([int(number)]))]
        raise InputError(f"uses the {kind} '{word}', which no earlier line defines. Correct it.")

    def _numbers(self, kind: str, key: str) -> Array:
        if key not in self.instances:
            raise InputError(f"uses the instance '{key}', which no earlier line defines. Correct it.")
        instance = self.instances[key]
        tables = instance.nodes if kind == "NSET" else [table for _, table in instance.elements]
        return np.concatenate([np.empty(0), *(table[:, 0] for table in tables)])

    def contents(self) -> MeshContents:
        """Return the instances' cells, and the sets that are not internal."""
        contents = MeshContents([], notes=list(dict.fromkeys(self._notes)))
        for key, instance in self.instances.items():
            if instance.elements:
                _add_instance(contents, instance, list(self._members(key)))
        return contents

    def _members(self, instance: str) -> Iterator[tuple[str, str, Array, int | None]]:
        """Yield each set's kind, name and members here. Names that instances share begin with theirs."""
        owners: dict[str, set[str]] = {}
        for each in self._sets.values():
            owners.setdefault(each.name.upper(), set()).add(each.instance)
        for (kind, _), each in self._sets.items():
            shared = len(owners[each.name.upper()]) > 1
            name = _qualified(self.instances[each.instance].name * shared, each.name)
            for where, numbers, face in [] if each.internal else each.members:
                if where == instance:
                    yield kind, name, numbers, face


def _add_instance(
    contents: MeshContents, instance: _Instance, sets: list[tuple[str, str, Array, int | None]]
) -> None:
    table = np.vstack([np.empty((0, 4)), *instance.nodes])
    numbers, last = np.unique(table[::-1, 0], return_index=True)  # a node's last definition holds
    points = _placed(table[::-1][last, 1:], instance.placing)
    known = np.concatenate([elements[:, 0] for _, elements in instance.elements])
    for kind, name, members, _ in sets:
        if (absent := ~np.isin(members, numbers if kind == "NSET" else known)).any():
            member = f"{'node' if kind == 'NSET' else 'element'} {members[absent][0]:.0f}"
            raise InputError(f"its set '{name}' has the {member}, which no line defines. Correct it.")
    for shape, elements in instance.elements:
        if (absent := ~np.isin(elements[:, 1:], numbers)).any():
            raise InputError(
                f"uses the node {elements[:, 1:][absent][0]}, which no *NODE defines. Correct it."
            )
        block = CellBlock(shape, points, np.searchsorted(numbers, elements[:, 1:]), name=instance.name)
        contents.blocks.append(block)
        for kind, name, members, face in sets:
            rows = np.flatnonzero(np.isin(elements[:, 0], members)) if kind != "NSET" else np.empty(0, int)
            if kind == "ELSET":
                block.groups.append(Group(None, name, rows))
            elif len(rows) and face is not None and shape in _FACES:
                facet, faces = _FACES[shape]
                if face >= len(faces):
                    raise InputError(
                        f"its surface '{name}' has the face S{face + 1} of a {shape}. Correct it."
                    )
                group = Group(None, name, np.arange(len(rows)))
                contents.blocks.append(
                    CellBlock(facet, points, block.nodes[rows][:, faces[face]], groups=[group])
                )
    for kind, name, members, _ in sets:
        if kind == "NSET":
            contents.node_groups.append(
                (points, Group(None, name, np.flatnonzero(np.isin(numbers, members))))
            )


def _placed(points: Array, placing: Array) -> Array:
    """Translate the points, and then turn them by an angle in degrees about the axis through two points."""
    if len(placing):
        points = points + placing[0, :3]
    if len(placing) > 1 and placing[1, 6]:
        from scipy.spatial.transform import Rotation

        origin = placing[1, :3]
        axis = placing[1, 3:6] - origin
        turn = Rotation.from_rotvec(placing[1, 6] * axis / np.linalg.norm(axis), degrees=True)
        points = origin + turn.apply(points - origin)
    return points


def _shape(kind: str) -> tuple[str, int]:
    """Return the shape and the count of nodes of a type of element."""
    plain = next((like + kind[len(name) :] for name, like in _ALIASES.items() if kind.startswith(name)), kind)
    for family, shapes in _FAMILIES.items():
        if (found := re.fullmatch(rf"(?:{family})(\d+)(?:[A-Z]+5?)?", plain)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise InputError(
        f"has the type {kind}. Keep only solid, plane, shell and truss elements of up to 20 nodes."
    )


def _qualified(instance: str, name: str) -> str:
    return f"{instance}.{name}" if instance else name
