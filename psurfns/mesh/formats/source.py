"""A mesh file's bytes, unpacked if it is compressed, and the files beside it that it refers to."""

import bz2
import gzip
import lzma
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from psurfns.errors import InputError
from psurfns.mesh.formats.allowance import Allowance
from psurfns.mesh.formats.scanning import Garbled

_PACKERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_HEAD = 2**16  # bytes that are looked at to tell the format
_BLOCK = 2**20
_DEEPEST_NESTING = 16  # of files that refer to each other
_COST_OF_OPENING = 2**14  # bytes that a file counts for at least, when it is opened again


class SourceFile:
    """A file that exists and is not empty, or else `InputError` or `OSError`."""

    def __init__(self, path: Path, parent: "SourceFile | None" = None) -> None:
        if "\0" in str(path):
            raise FileNotFoundError
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"this is {'a folder' if path.is_dir() else 'a device or pipe'}, not a mesh file")
        with path.open("rb") as file:
            head = file.read(_HEAD)
        self.path, identity = path, (status.st_dev, status.st_ino)
        self.allowance: Allowance = parent.allowance if parent else Allowance()
        self._chain: list[tuple[int, int]] = [*parent._chain, identity] if parent else [identity]
        if identity in self._chain[:-1]:
            raise InputError(f"its files include each other without end, through {path.name}. Remove that reference")
        if not self.allowance.admit(path):
            self.allowance.spend(max(status.st_size, _COST_OF_OPENING), "its repeated references to files")
        self.name = path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name  # as it would be unpacked
        self.suffix = Path(self.name).suffix.lower()
        opener = next((opener for magic, opener in _PACKERS.items() if head.startswith(magic)), None)
        self._unpacked = _unpack(opener, path, self.allowance) if opener else None
        self.head = head if self._unpacked is None else self._unpacked[:_HEAD]
        self.size = status.st_size if self._unpacked is None else len(self._unpacked)
        if not self.size and not parent:
            raise InputError("the file is empty")
        if head.startswith(b"version https://git-lfs"):
            raise InputError("the file is a Git LFS pointer, not the mesh. Fetch it with `git lfs pull`")

    @cached_property
    def data(self) -> bytes:
        """The whole content."""
        return self.path.read_bytes() if self._unpacked is None else self._unpacked

    def find_beside(self, name: str) -> Path | None:
        """The file `name` in this one's folder, or a gzipped copy of it. Backslashes may part folders."""
        names = (name, name + ".gz", name.replace("\\", "/"))
        return next((path for each in names if (path := self.path.parent / each).is_file()), None)

    def companion(self, name: str) -> "SourceFile":
        """The file `name` that this one refers to."""
        if len(self._chain) > _DEEPEST_NESTING:
            raise InputError(f"its files are nested deeper than the limit of {_DEEPEST_NESTING}. Join some of them")
        return SourceFile(self._found(name), self)

    def path_of(self, name: str) -> Path:
        """Where the file `name` is, of which a library will read a part."""
        self.allowance.admit(path := self._found(name))
        return path

    def _found(self, name: str) -> Path:
        if not (path := self.find_beside(name)):
            raise InputError(f"it refers to {self.path.parent / name}, which is missing. Keep the files together")
        return path

    @contextmanager
    def on_disk(self, suffix: str) -> Iterator[Path]:
        """A path to the unpacked content whose name ends in `suffix`, for a library that wants one."""
        if self._unpacked is None and self.path.name.endswith(suffix):
            yield self.path
            return
        with tempfile.TemporaryDirectory() as folder:
            stand_in = Path(folder, Path(self.name).stem + suffix)
            if self._unpacked is None:
                stand_in.symlink_to(self.path.absolute())
            else:
                stand_in.write_bytes(self._unpacked)
            yield stand_in


def _unpack(opener: Callable[[Path], Any], path: Path, allowance: Allowance) -> bytes:
    try:
        with opener(path) as file:
            while block := file.read(_BLOCK):  # measured first, so that a refusal costs no memory
                allowance.spend(len(block), "its compressed data")
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise Garbled(f"its compressed data is damaged ({error})") from None
