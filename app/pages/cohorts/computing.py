"""What stands in place of a result while the library still lacks the features of some of its records."""

from collections.abc import Sequence

from dash import ALL, html

from app.pages import progress
from components.cohorts.tables import shortcut
from components.layout import Children
from services.cohorts.exploration import Exploration
from services.cohorts.sampling import count_records
from services.cohorts.sources import NotComputedError
from services.library.results import READING

SLOT = "cohorts"
FINISHED = progress.finished_id(SLOT)
# Patterns, since these are in the page only at times.
COMPUTE, TASK = {"cohort-compute": ALL}, {"cohort-task": ALL}
MOST_UNASKED = 500  # about a minute's work; for more, the user decides between waiting and a sample
OFFERED_SAMPLE = 100


def offer_to_compute(
    exploration: Exploration, lack: NotComputedError, *, asked: bool, followed: Sequence[str]
) -> Children:
    """The work's progress, or the question whether to start it. `followed` are the tasks that the page has shown."""
    library, count = exploration.library, len(lack.record_ids)
    # Named by what is compared, since the records that are lacking grow fewer as the work goes on.
    key = " ".join([exploration.dataset.selection.query, *(x.key for x in lack.computations)])
    last = next((x.partition(" ")[0] for x in followed if str(x).partition(" ")[2] == key), None)
    state = library.tasks.state(last) if last else None
    if state and state.active:
        task = last
    elif asked or (count <= MOST_UNASKED and not state):
        task = library.start(lack.record_ids, lack.computations)
    else:
        sentence = state.message if state and state.message else "What is computed once is kept."
        buttons: Children = [
            html.Button(f"Compute for {count:,}", id={"cohort-compute": 0}, className="btn btn-sm btn-primary")
        ]
        is_of_all = exploration.dataset.is_chosen_by_reading and list(lack.computations) == [READING]
        if count > OFFERED_SAMPLE * len(exploration.selection.groups or ()) and not is_of_all:
            buttons.append(shortcut(f"Sample {OFFERED_SAMPLE} a group", "btn btn-sm btn-light", sample=OFFERED_SAMPLE))
        question = html.P(f"This is not yet computed for {count_records(count)}. {sentence}")
        return html.Div([question, html.Div(buttons), _remember(last, key)], className="instead computing")
    return html.Div([progress.follow(task or "", SLOT), _remember(task, key)], className="instead computing")


def _remember(task: str | None, key: str) -> Children:
    return html.Data(id={"cohort-task": 0}, value=f"{task} {key}", hidden=True) if task else None
