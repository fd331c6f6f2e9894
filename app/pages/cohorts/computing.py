"""What stands in place of a result while the library still lacks the features of some of its records."""

from dash import ALL, html

from app.pages import progress
from components.cohorts.tables import shortcut
from components.language import _, ngettext
from components.layout import Children
from services.cohorts.exploration import Exploration
from services.cohorts.sources import NotComputedError
from services.library.results import READING

SLOT = "cohorts"
FINISHED = progress.finished_id(SLOT)
COMPUTE = {"cohort-compute": ALL}  # a pattern, since the button is in the page only at times
MOST_UNASKED = 500  # about a minute's work; for more, the user decides between waiting and a sample
OFFERED_SAMPLE = 100


def offer_to_compute(exploration: Exploration, lack: NotComputedError, *, asked: bool, retried: bool) -> Children:
    """The work's progress, or the question whether to start it. `retried` says that a task has only just ended."""
    library = exploration.library
    state = library.tasks.states().get(library.name_task(lack.record_ids, lack.computations))
    was_stopped = state is not None and (state.stage != "done" or retried)
    if asked or (state and state.active) or (lack.count <= MOST_UNASKED and not was_stopped):
        task_id = library.start(lack.record_ids, lack.computations)
        return html.Div(progress.follow(task_id, SLOT), className="instead computing")
    label = _("Compute for {count:,}", count=lack.count)
    buttons: Children = [html.Button(label, id={"cohort-compute": 0}, className="btn btn-sm btn-primary")]
    needs_all = exploration.dataset.is_chosen_by_reading and list(lack.computations) == [READING]
    if lack.count > OFFERED_SAMPLE * len(exploration.selection.groups or ()) and not needs_all:
        label = _("Sample {count} a group", count=OFFERED_SAMPLE)
        buttons.append(shortcut(label, "btn btn-sm btn-light", sample=OFFERED_SAMPLE))
    lacking = ngettext(
        "This is not yet computed for {count:,} record.", "This is not yet computed for {count:,} records.", lack.count
    )
    advice = _(state.message) if state and state.stage == "failed" else _("What is computed once is kept.")
    return html.Div([html.P(f"{lacking} {advice}"), html.Div(buttons)], className="instead computing")
