"""One fit, from its own copy of the files to a run folder that holds all that repeats it."""

import hashlib
import shutil
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

from hivest.errors import InputError, refusal
from hivest.forms.case import Case
from hivest.forms.face import Call
from hivest.io.text import digest_of, write_text
from hivest.notices import Notice
from hivest.progress import Progress
from hivest.report.edits import EDITS, edits_table
from hivest.results import Run, store
from hivest.results.estimates import comparison_table
from hivest.terminal.output import command_line
from hivest.web import records
from hivest.web.records import EARLIER, INPUTS, NO_DRAFT, Choices, Item, Record
from hivest.web.tasks.faces import case_of, faces, form_of, stage
from hivest.web.workspace import remove

OFFICIAL = "official"  # a run's table of the input's own estimates, if it has no ``comparison``
_SAVING = Notice("web.saving", "Saving the results and drawing the report")


def fit(
    folder: Path,
    items: Sequence[Item],
    method: str,
    choices: Choices,
    language: str,
    threads: int | None,
    previous: str | None,
    earlier: str | None,
    progress: Progress,
) -> str:
    """Leaves the run in ``folder / "run"``, and returns its title.

    ``earlier`` is the name of a run to start from, if the inputs have a copy of one.
    """
    face, case, out = faces()[method], case_of(items, choices), folder / "run"
    if not (face.suitability(case) or face.without_files):
        raise InputError(NO_DRAFT)
    with chdir(folder / INPUTS):
        call = stage(face, form_of(face, case))
        earlier = earlier if call.starts_warm and case.is_edited else None
        options: dict[str, Any] = {**call.options, "start_from": earlier and Path(EARLIER)}
        options = {name: value for name, value in options.items() if value is not None}
        watched = {"threads": threads, "progress": progress} if call.is_long else {}
        run = _with_edits(call.function(call.source, **options, **watched), case, call)
        progress(_SAVING, 1, "")
        run.save(out, language=language)
        kept = [item for item in items if Path(item.name) in case.taken and not item.is_private]
        for name in (
            *(item.name for item in items if item not in kept),
            *[EARLIER] * (not earlier),
        ):
            remove(Path(name))
            if Path(name).exists():
                raise refusal("web.not_deleted", "{name}: could not be deleted", name=name)
        record = Record(
            id=folder.name,
            method=method,
            choices=choices,
            roles={item.name: item.role for item in kept},
            deleted=[own.name for own in items if own.is_private and Path(own.name) in case.taken],
            command=_command(call, options),
            edits=len(run.tables.get(EDITS, ())),
            previous=previous,
            started_from=earlier,
            starts_warm=call.starts_warm,
            digest=hashlib.sha256((out / store.RECORD).read_bytes()).hexdigest(),
        )
        write_text(Path(records.RECORD), record.model_dump_json(indent=2) + "\n")
        write_text(Path(records.COMMAND), record.command + "\n")
    shutil.move(folder / INPUTS, out / INPUTS)
    return str(run.title)


def _command(call: Call, options: dict[str, Any]) -> str:
    """To be run in the folder of inputs."""
    flags = [word for n, own in options.items() for word in (f"--{n.replace('_', '-')}", str(own))]
    return command_line(*call.words, *map(str, call.arguments), *flags, "--out", records.REPEATED)


def _with_edits(run: Run, case: Case, call: Call) -> Run:
    """And with the files as they were given, and what their reading warned of."""
    tables, inputs = dict(run.tables), list(run.inputs)
    if edits := [(sheet.title, *change) for sheet in case.sheets for change in sheet.changes()]:
        tables[EDITS] = edits_table(edits)
        originals = (digest_of(path) for path in sorted(case.taken))
        inputs += [own for own in originals if own[1] not in dict(run.inputs).values()]
    if "comparison" not in tables and call.official is not None:
        tables[OFFICIAL] = comparison_table(call.official, run.estimates)
    warnings = tuple(dict.fromkeys([*run.warnings, *case.findings.warnings]))
    return replace(run, tables=tables, inputs=tuple(inputs), warnings=warnings)
