"""The sources of the compiled loops. setup.py runs this file too, before the package can be imported."""

import hashlib
from pathlib import Path


def source_digest() -> str | None:
    """What a build is stamped with; or None where only the builds are installed."""
    sources = sorted(path for path in Path(__file__).parent.iterdir() if path.suffix in (".pyx", ".pxd", ".h"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest() if sources else None
