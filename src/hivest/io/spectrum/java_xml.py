"""Java's XMLEncoder output, read as plain data. No class or method in it is ever looked up."""

import io
import math
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from hivest.errors import refusal
from hivest.notices import Notice

# Real worksets are under 20 deep, with some 20,000 elements a region and arrays of up to 100.
MAX_DEPTH = 200
MAX_ELEMENTS = 3_000_000
MAX_ARRAY_CELLS = 20_000_000

_ZEROS = {"double": 0.0, "float": 0.0, "int": 0, "long": 0, "short": 0, "boolean": False}


@dataclass(eq=False, repr=False)
class JavaObject:
    """An object's fields by name and, if it is a list or an array, its items."""

    java_class: str = ""
    fields: dict[str, Any] = field(default_factory=dict)
    items: list[Any] = field(default_factory=list)


def parse_java_xml(text: str, place: str) -> JavaObject:
    """The document's first object."""
    root = _parse(text, place)
    first = root.find("object")
    if root.tag != "java" or first is None:
        return JavaObject()
    try:
        value = _Decoder().value(first)
    except (ValueError, LookupError) as error:
        raise refusal(
            "workset.bad_layout",
            "{place}: not laid out as an EPP workset: {error}",
            place=place,
            error=error,
        ) from None
    return value if isinstance(value, JavaObject) else JavaObject()


def _parse(text: str, place: str) -> Element:
    depth = elements = 0
    try:
        events = iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True)
        for event, _ in events:
            depth += 1 if event == "start" else -1
            elements += event == "start"
            if depth > MAX_DEPTH:
                raise refusal(
                    "workset.too_deep",
                    "{place}: XML nested deeper than the limit of {max_depth}",
                    place=place,
                    max_depth=MAX_DEPTH,
                )
            if elements > MAX_ELEMENTS:
                raise refusal(
                    "workset.too_many_elements",
                    "{place}: more than the limit of {max_elements:,} XML elements",
                    place=place,
                    max_elements=MAX_ELEMENTS,
                )
    except DefusedXmlException:
        raise refusal(
            "workset.dtd", "{place}: XML with a DTD or entity declarations is refused", place=place
        ) from None
    except ParseError as error:
        raise refusal(
            "workset.damaged", "{place}: damaged XML: {error}", place=place, error=error
        ) from None
    root: Element = events.root
    return root


class _Decoder:
    def __init__(self) -> None:
        self.by_id: dict[str, Any] = {}
        self.array_cells = 0

    def value(self, element: Element) -> Any:
        text = element.text or ""
        if "idref" in element.attrib:
            if element.attrib["idref"] not in self.by_id:
                raise ValueError(
                    Notice(
                        "workset.undefined",
                        "'{idref}' is used before it is defined",
                        idref=element.attrib["idref"],
                    )
                )
            return self.by_id[element.attrib["idref"]]
        if element.tag in ("double", "float"):
            try:
                return float(text.replace(",", "."))
            except ValueError:  # one mistyped value need not cost the whole document
                return math.nan
        if element.tag in ("int", "long", "short", "byte"):
            return int(text)
        if element.tag == "boolean":
            return text.strip() == "true"
        if element.tag == "string":
            return "".join(element.itertext())
        if element.tag not in ("object", "array"):
            return None
        if element.get("method") == "valueOf" or "field" in element.attrib:  # an enumeration
            return self._register(element, element.findtext("string") or element.get("field"))
        target = JavaObject(element.get("class", ""))
        if element.tag == "array":
            length = int(element.get("length", 0))
            self._count_cells(length)
            target.items = [_ZEROS.get(target.java_class)] * length  # entries left out are zero
        self._edit(self._register(element, target), element)  # registered first: there are cycles
        return target

    def _count_cells(self, added: int) -> None:
        self.array_cells += max(added, 0)
        if self.array_cells > MAX_ARRAY_CELLS:
            raise ValueError(
                Notice(
                    "workset.too_many_cells",
                    "arrays longer than the limit of {max_array_cells:,} cells",
                    max_array_cells=MAX_ARRAY_CELLS,
                )
            )

    def _register(self, element: Element, value: Any) -> Any:
        if "id" in element.attrib:
            self.by_id[element.attrib["id"]] = value
        return value

    def _values(self, element: Element) -> list[Any]:
        return [self.value(child) for child in element if child.tag != "void"]

    def _edit(self, target: JavaObject, element: Element) -> None:
        for statement in element.iterfind("void"):
            values = self._values(statement)
            if "property" in statement.attrib:
                name = statement.attrib["property"]
                target.fields[name] = self._assigned(statement, values, target.fields.get(name))
            elif "index" in statement.attrib:
                index = int(statement.attrib["index"])
                if not 0 <= index < max(len(target.items), 1_000):
                    raise ValueError(
                        Notice(
                            "workset.bad_index",
                            "the array index {index} is out of range",
                            index=index,
                        )
                    )
                self._count_cells(index + 1 - len(target.items))
                target.items += [None] * (index + 1 - len(target.items))
                target.items[index] = self._assigned(statement, values, target.items[index])
            elif statement.get("method") == "add":
                target.items += values[-1:]
            elif statement.get("method") == "getField":
                self._field(statement, str(values[0]))

    def _assigned(self, statement: Element, values: list[Any], existing: Any) -> Any:
        """A statement gives a new value or, without one, edits the object that is there."""
        if values:
            return values[0]
        edited = existing if isinstance(existing, JavaObject) else JavaObject()
        self._edit(self._register(statement, edited), statement)
        return edited

    def _field(self, statement: Element, name: str) -> None:
        for access in statement.iterfind("void"):  # set(owner, value), or get(owner) and edits
            owner, *values = self._values(access)
            if isinstance(owner, JavaObject):
                owner.fields[name] = self._assigned(access, values, owner.fields.get(name))
