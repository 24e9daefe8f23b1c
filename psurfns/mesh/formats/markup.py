"""XML, as the readers need it."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from psurfns.mesh.formats.scanning import Garbled, numbers
from psurfns.support.arrays import Array
from psurfns.support.text import decode_text


def parse_xml(data: bytes) -> Element:
    """The root of a document. Its bytes decide the encoding: editors do not update the declaration."""
    text = re.sub(r"^<\?xml[^>]*>", "", decode_text(data).strip(" \t\n\0\x1a"))
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise Garbled(f"its XML is broken ({error})") from None


def child(parent: Element, path: str) -> Element:
    """The first element at `path`, which must be there."""
    found = parent.find(path)
    if found is None:
        raise Garbled(re.sub(r"\{[^}]*\}", "", f"its <{parent.tag}> has no {path}"))
    return found


def attribute_table(items: Sequence[Element], names: Sequence[str]) -> Array:
    """A row for each element, of the numbers in its attributes of these `names`."""
    values = numbers(" ".join([item.get(name, "") for item in items for name in names]).encode())
    if len(values) != len(items) * len(names):
        raise Garbled(f"an element lacks one of the numbers {', '.join(names)}")
    return values.reshape(-1, len(names))
