"""A background task's state as a sentence. The commands use it too, so it imports no Dash."""

from components.language import _, ngettext
from services.execution.tasks import TaskState


def describe_task(state: TaskState) -> str:
    """Such as "Analysing: 1,200 of 19,400 records, about 8 min left"."""
    if state.stage == "waiting":
        return _("Waiting for other work to finish")
    if not state.active:
        return _(state.message) or _("Done")
    if not state.total:
        return _("{step}…", step=state.step)
    records = ngettext("{done:,} of {count:,} record", "{done:,} of {count:,} records", state.total, done=state.done)
    if state.left_s is None:
        return _("{step}: {records}", step=state.step, records=records)
    return _("{step}: {records}, about {time} left", step=state.step, records=records, time=_round_time(state.left_s))


def _round_time(time_s: float) -> str:
    if time_s < 55:
        return f"{max(5, 5 * round(time_s / 5))} s"
    return f"{round(time_s / 60)} min" if time_s < 6000 else _("{hours:.1f} h", hours=time_s / 3600)
