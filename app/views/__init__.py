"""What a view of a record is made of: controls, panels, and the context that a panel is drawn from."""

from app.views.context import FLOW, LEAD, LENGTH, REVISION, SIGNAL_CONTROLS, START, Context, current_library
from app.views.controls import Choice, Control, Many, Number, Switch
from app.views.view import CONTEXT_STATE, Panel, View, draw_safely, new_revision, read_context, refresh, require_click
from components import theme

theme.make_default()

__all__ = [
    "CONTEXT_STATE",
    "FLOW",
    "LEAD",
    "LENGTH",
    "REVISION",
    "SIGNAL_CONTROLS",
    "START",
    "Choice",
    "Context",
    "Control",
    "Many",
    "Number",
    "Panel",
    "Switch",
    "View",
    "current_library",
    "draw_safely",
    "new_revision",
    "read_context",
    "refresh",
    "require_click",
]
