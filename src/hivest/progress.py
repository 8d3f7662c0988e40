"""How long computations tell their caller where they are."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the task's name, the share of it done (0 to 1) and a few words of detail.
# A task reports 1 once only, when it has ended.
Progress: TypeAlias = Callable[[str, float, str], None]


def silent(task: str, done: float, detail: str) -> None:
    """The default: report nothing."""
