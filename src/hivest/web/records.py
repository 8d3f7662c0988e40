"""What passes between the page, the server and the workers, and what a run keeps of it."""

from typing import NamedTuple

from pydantic import Field

from hivest.forms.sheets import Edit
from hivest.io.settings import Settings
from hivest.notices import Notice

PEOPLE, UNUSED = "people", ""  # the two roles that the server must know
# In a run: the folder of what it was made from, and the page's own entries in that.
INPUTS, RECORD, COMMAND = "inputs", "page.json", "command.txt"
CONFIG, EARLIER, REPEATED = "page-settings.toml", "earlier", "repeated"
NO_DRAFT = Notice("web.no_draft", "These files are no longer here; drop them again")
BAD_REQUEST = Notice("web.bad_request", "The page asked for something that does not exist")


class Item(NamedTuple):
    """A file that was dropped, or a folder as `hivest convert` writes it."""

    name: str
    role: str = UNUSED
    is_personal: bool = False  # its columns are those of people, so it can have no other role
    problems: tuple[Notice, ...] = ()
    token: str = ""  # tells it from an earlier file of its name

    @property
    def is_private(self) -> bool:
        """A file that nobody has said anything of may have people in it too."""
        return self.is_personal or self.role in (PEOPLE, UNUSED)


class Choices(Settings):
    """All that the user has chosen for one method. The page sends it whole, every time."""

    texts: dict[str, str] = Field({})
    edits: dict[str, Edit] = Field({})


class Record(Settings):
    """How a run was made on the page. A run may come from anyone, so nothing here is trusted."""

    id: str
    method: str
    choices: Choices
    roles: dict[str, str]  # by the name of each file that is kept beside this record
    deleted: list[str]  # the person-level files
    command: str
    edits: int
    previous: str | None = None  # the id of the run that it followed
    started_from: str | None = None  # that run's name, if its draws were used
    starts_warm: bool = False  # whether a refit can use this run's
    digest: str = ""  # of run.json, which a later command may replace
