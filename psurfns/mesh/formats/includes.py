"""The text of a solver's deck, with that of the files which it includes."""

import re
from collections.abc import Callable
from pathlib import Path

from psurfns.mesh.formats.scanning import plain_text
from psurfns.mesh.formats.source import SourceFile


def with_includes(deck: SourceFile, comment: bytes, include: bytes, name_in: Callable[[bytes], str]) -> bytes:
    """The text without what matches `comment`. Each match of `include` gives way to the file that it names.

    Solvers run in the folder of the main deck, so a name is looked for there, and then beside the file that has it.
    """
    texts: dict[Path, bytes] = {}

    def text_of(source: SourceFile) -> bytes:
        def included(line: re.Match[bytes]) -> bytes:
            name = name_in(line[0])
            path = deck.find_beside(name) or source.find_beside(name) or deck.path.parent / name
            if (key := path.resolve()) in texts:
                deck.allowance.spend(len(texts[key]), "its repeated includes")
            else:
                texts[key] = text_of(source.companion(str(path.absolute()))) + b"\n"
            return texts[key]

        return re.sub(include, included, re.sub(comment, b"", plain_text(source.data)))

    return text_of(deck)
