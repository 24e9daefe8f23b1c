"""What a run has told its user, kept for summary.json, checkpoints and the Python API."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_current: ContextVar["Journal | None"] = ContextVar("journal", default=None)


@dataclass
class Journal:
    """Each text stands once, in the order of its first telling."""

    warnings: list[str] = field(default_factory=list)
    adjustments: list[str] = field(default_factory=list)  # where what is solved differs from what the case says
    topics: list[str] = field(default_factory=list)  # those that are told only once in a run, and have been

    @contextmanager
    def listening(self) -> Iterator[None]:
        """In the block, `record` writes to this journal."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def told(self) -> dict[str, list[str]]:
        """For summary.json."""
        return {"warnings": self.warnings, "adjustments": self.adjustments}

    def continue_from(self, earlier: "Journal") -> None:
        """Put the entries of a run's earlier jobs before those of this one."""
        self.warnings = list(dict.fromkeys(earlier.warnings + self.warnings))
        self.adjustments = list(dict.fromkeys(earlier.adjustments + self.adjustments))
        self.topics = list(dict.fromkeys(earlier.topics + self.topics))


def is_new(topic: str | None) -> bool:
    """Whether the journal that is listening has not had this topic before. From now on it has."""
    journal = _current.get()
    if topic is None or journal is None:
        return True
    if topic in journal.topics:
        return False
    journal.topics.append(topic)
    return True


def record(message: str, *, is_warning: bool = False, is_adjustment: bool = False) -> None:
    """Enter a text in the journal that is listening, if any."""
    if journal := _current.get():
        for entries, belongs in ((journal.warnings, is_warning), (journal.adjustments, is_adjustment)):
            if belongs and message not in entries:
                entries.append(message)
