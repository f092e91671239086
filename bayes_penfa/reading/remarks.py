"""What a reading skipped or guessed."""

from bayes_penfa.errors import warn


class Remarks:
    """Collects each remark once. Warnings are also raised, unless the reading is a `quiet` look."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._said: dict[str, str] = {}

    @property
    def said(self) -> tuple[str, ...]:
        """The warnings and the notes, in order."""
        return tuple(self._said.values())

    def warn(self, message: str, topic: str | None = None) -> None:
        """Tell of something that could change the result, unless its topic has come up."""
        if (topic or message) not in self._said:
            self._said[topic or message] = message
            if not self._quiet:
                warn(message)

    def note(self, message: str) -> None:
        """Record something harmless, for the summary."""
        self._said[message] = message
