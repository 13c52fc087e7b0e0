"""An XDMF file's XML with its references followed, and the numbers of its data items.

XDMF keeps its structure in XML, and its numbers inline, in HDF5 or in a binary file. Any element may stand
for another, by a reference or an inclusion. ``xdmf.py`` sees none of that.
"""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from ..errors import InputError
from ..text import read_bytes
from .contents import Array

_MOST_DEPTH = 32  # of references to references; only a circle of them goes deeper
_BINARY_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


class LeftToVtkError(Exception):
    """The file has a structured grid or computed numbers, which VTK's reader evaluates."""


class XdmfTree:
    """The elements of a file and of those that it includes.

    Args:
        most_numbers: the size of the largest array that may be read.

    Attributes:
        root: the file's outermost element.
    """

    def __init__(self, path: Path, most_numbers: float = math.inf) -> None:
        self._most_numbers = most_numbers
        self._documents: dict[Path, Element] = {}
        self._homes: dict[Element, Path] = {}
        self._arrays: dict[object, Array] = {}
        self.root = self._document(path)

    def children(self, parent: Element, tag: str) -> list[Element]:
        """Return the children with this tag, where an inclusion or a reference stands for its target."""
        relevant = (child for child in parent if child.tag in (tag, "include"))
        return [target for child in relevant for target in self._targets(child) if target.tag == tag]

    def files(self) -> list[Path]:
        """Return the other files that hold its elements or its numbers, and that exist."""
        found: set[Path] = set()
        pending = [self.root]
        while pending:
            for element in pending.pop().iter():
                if setting(element, "Format") in ("hdf", "binary"):
                    found.add(self._heavy_place(element)[0])
                elif element.tag == "include" and element.get("href"):
                    file = self._homes[element].parent / element.get("href", "")
                    if file.is_file() and file.resolve() not in self._documents:
                        found.add(file)
                        pending.append(self._document(file))
        return sorted(filter(Path.is_file, found))

    def numbers(self, item: Element) -> Array:
        """Return a data item's numbers, flat. Items that name the same place get the same array."""
        if setting(item, "ItemType", "Type") not in ("", "uniform"):
            raise LeftToVtkError
        form = setting(item, "Format") or "xml"
        if form not in ("xml", "hdf", "binary"):
            raise InputError(f"keeps numbers as {item.get('Format')}. Write them as HDF or XML.")
        key = self._heavy_place(item) if form == "hdf" else item
        claimed = _claimed_size(item)
        if key not in self._arrays:
            self._require_room(claimed)
            read = {"xml": _inline, "hdf": self._from_hdf5, "binary": self._from_binary}[form]
            self._arrays[key] = read(item)
        found = self._arrays[key]
        if "Dimensions" in item.attrib and claimed != found.size:
            raise InputError(f"claims {claimed:,} numbers where it has {found.size:,}. Save it again.")
        return found

    def _document(self, path: Path) -> Element:
        if path.resolve() not in self._documents:
            try:
                root = fromstring(read_bytes(path).lstrip())
            except (ParseError, LookupError, ValueError) as error:
                which = f"includes {path.name}, which " * bool(self._documents)
                raise InputError(f"{which}is not whole XML ({error}). Save or copy it again.") from None
            for element in root.iter():
                element.tag = element.tag.rpartition("}")[2]
                self._homes[element] = path
            self._documents[path.resolve()] = root
        return self._documents[path.resolve()]

    def _targets(self, element: Element, depth: int = 0) -> list[Element]:
        home = self._homes[element]
        if element.tag == "include":
            file = home.parent / element.get("href", "") if element.get("href") else home
            found = _select(self._document(file), element.get("xpointer", "element(/1)"))
        elif reference := element.get("Reference"):
            pointer = (element.text or "") if reference == "XML" else reference
            found = _select(self._document(home), pointer)[:1]
        else:
            return [element]
        if depth > _MOST_DEPTH:
            raise InputError("has references that run in a circle. Save it again.")
        # DOLFINx's file of tags alone refers to a geometry that it lacks, which here is the reference itself.
        return [target for each in found if each is not element for target in self._targets(each, depth + 1)]

    def _heavy_place(self, item: Element) -> tuple[Path, str]:
        """Return the file with the item's numbers, and their name in it."""
        text = (item.text or "").strip()
        file, _, name = text.rpartition(":") if setting(item, "Format") == "hdf" else (text, "", "")
        return self._homes[item].parent / file.strip(), name.strip()

    def _existing_file(self, item: Element) -> Path:
        file, _ = self._heavy_place(item)
        if not file.is_file():
            raise InputError(f"keeps its numbers in {file}, which is missing. Put that file there.")
        return file

    def _from_hdf5(self, item: Element) -> Array:
        import h5py

        file = self._existing_file(item)
        try:
            with h5py.File(file, "r", locking=False) as heavy:
                dataset = heavy[self._heavy_place(item)[1]]
                self._require_room(dataset.size)
                return np.ravel(dataset[()])
        except (OSError, KeyError) as error:
            raise InputError(
                f"its numbers in {file} cannot be read ({error}). Save or copy both files again."
            ) from None

    def _from_binary(self, item: Element) -> Array:
        if setting(item, "Compression") not in ("", "raw"):
            raise LeftToVtkError
        kind = setting(item, "NumberType", "DataType") or "float"
        order = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
        size = 1 if kind.endswith("char") else int(item.get("Precision", 4))
        count = _claimed_size(item)
        dtype = f"{order}{_BINARY_TYPES[kind]}{size}"
        return np.fromfile(self._existing_file(item), dtype, count, offset=int(item.get("Seek", 0)))

    def _require_room(self, count: int) -> None:
        if count > self._most_numbers:
            raise InputError(
                f"has an array of {count:,} numbers, and the limit is {self._most_numbers:,.0f} for this "
                "process's memory. Save a coarser mesh, and refine that."
            )


def setting(element: Element, *names: str) -> str:
    """Return the first of these attributes that the element has, in small letters, or else nothing."""
    return next((element.attrib[name].strip().lower() for name in names if name in element.attrib), "")


def _claimed_size(item: Element) -> int:
    return math.prod(map(int, item.get("Dimensions", "0").split()))


def _inline(item: Element) -> Array:
    """Return integers if the text has only those and does not call them floats, as DOLFINx's tags do."""
    text = (item.text or "").strip()
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError as error:
        raise InputError(f"has text among its numbers ({error}). Save it again.") from None
    kind = setting(item, "NumberType", "DataType")
    whole = kind != "float" and not re.search(r"[^\d\s+-]", text) and np.abs(values).max(initial=0) < 2**53
    return values.astype(np.int64) if whole else values


def _select(root: Element, pointer: str) -> list[Element]:
    """Follow an XPointer or an absolute XPath, in the forms that XDMF's writers use."""
    document = Element("document")
    document.append(root)
    pointer = pointer.strip()
    if steps := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer):
        found = [document]
        for step in map(int, steps[1].split("/")[1:]):
            found = [child for parent in found for child in parent[step - 1 : step]]
        return found
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer, flags=re.DOTALL)
    path, _, alternatives = path.partition("[self::")  # as in *[self::Topology or self::Geometry]
    try:
        found = document.findall("." + path)
    except (SyntaxError, KeyError, TypeError):
        raise LeftToVtkError from None
    return [each for each in found if not alternatives or each.tag in re.findall(r"\w+", alternatives)]
