"""The compiled loops. Each .pyx file here is built once for each kind of processor, into a folder of that name.

Importing this package puts the best folder that the processor can run on its path. `PSURFNS_KERNELS` may name another
one, such as `portable`.
"""

import importlib
import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psurfns.errors import InputError
from psurfns.kernels.sources import source_digest

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """A compiled module, whose types Cython checks."""


_HERE, _DIGEST = Path(__file__).parent, source_digest()


def _is_current(folder: Path) -> bool:
    """Whether the folder was built for this Python, and in a checkout from the present sources."""
    if not ((folder / "sources.sha256").exists() and (folder / f"processor{EXTENSION_SUFFIXES[0]}").exists()):
        return False
    return _DIGEST in (None, (folder / "sources.sha256").read_text())


def _use(name: str) -> None:
    if not _is_current(_HERE / name):
        raise InputError(
            f"the compiled loops in {_HERE / name} are missing or out of date; run `make setup` in the psurfns "
            "checkout, or install psurfns again with pip"
        )
    __path__.insert(0, str(_HERE / name))


def _choose() -> str:
    name = os.environ.get("PSURFNS_KERNELS")
    _use(name or "portable")
    if not name and (_HERE / "avx2").exists() and importlib.import_module(f"{__name__}.processor").has_avx2():
        _use(name := "avx2")
    return name or "portable"


BUILD = _choose()
