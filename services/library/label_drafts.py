"""A label table that waits while the user checks how its columns are understood, before it is applied to a cohort."""

import threading
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from services.errors import LatidoError
from services.library.files import Workspace, as_disk_error
from services.library.importing import ImportRequest, place_stored, start_import
from services.library.label_columns import Role
from services.library.label_tables import Matches, match_table, save_roles
from services.library.store import Library

MOST_TABLE_BYTES = 32 * 2**20  # PTB-XL's, of 21,799 rows, has 6.6 MB
MOST_DRAFTS = 4  # a dialog that is closed tells nobody, so the oldest makes room


@dataclass(frozen=True)
class Draft:
    """The table stays in memory, since it may name patients and may never be applied."""

    cohort: str
    name: str
    content: bytes

    def preview(self, library: Library, roles: Mapping[int, Role]) -> Matches:
        recordings = self._list_recordings(library)
        with Workspace.create(library.incoming_folder) as workspace:
            return match_table(self._write(workspace), recordings, roles)

    def apply(self, library: Library, roles: Mapping[int, Role]) -> str:
        """Start the import, and give its task's id. What it would refuse is refused here, while it can be changed."""
        self.preview(library, roles)
        with ExitStack() as cleanup:
            workspace = cleanup.enter_context(Workspace.create(library.incoming_folder))
            table = self._write(workspace)
            with as_disk_error():
                save_roles(table, roles)
            task_id = start_import(library, ImportRequest([], table, self.cohort), workspace)
            cleanup.pop_all()
        return task_id

    def _list_recordings(self, library: Library) -> list[Path]:
        if self.cohort not in {cohort.name for cohort in library.cohorts()}:
            raise LatidoError("label_cohort_gone", "This cohort was renamed or dissolved. Choose it again.")
        return list(place_stored(library, self.cohort))

    @as_disk_error()
    def _write(self, workspace: Workspace) -> Path:
        table = workspace.folder / "table" / self.name
        table.parent.mkdir()
        table.write_bytes(self.content)
        return table


class Drafts:
    """The latest drafts, by id."""

    def __init__(self) -> None:
        self._drafts: dict[str, Draft] = {}
        self._lock = threading.Lock()

    def add(self, cohort: str, name: str, stream: IO[bytes]) -> str:
        """`name` must be safe as a file's name."""
        content = stream.read(MOST_TABLE_BYTES + 1)
        if len(content) > MOST_TABLE_BYTES:
            raise LatidoError(
                "label_table_too_large",
                "The label table is over {size_mb} MB. Keep the rows and columns that you need.",
                size_mb=MOST_TABLE_BYTES // 2**20,
            )
        draft_id = uuid.uuid4().hex
        with self._lock:
            self._drafts = dict([*self._drafts.items(), (draft_id, Draft(cohort, name, content))][-MOST_DRAFTS:])
        return draft_id

    def __getitem__(self, draft_id: str) -> Draft:
        if (draft := self._drafts.get(draft_id)) is None:
            raise LatidoError("label_draft_gone", "This table is no longer kept. Add it again.")
        return draft

    def discard(self, draft_id: str) -> None:
        with self._lock:
            self._drafts.pop(draft_id, None)
