"""The one look of every figure: colours, type and the Plotly template."""

import plotly.graph_objects as go
import plotly.io as pio

INK = "#1b2430"
MUTED = "#566170"
RULE = "#dde2e8"
GRID = "#edf0f3"
ACCENT = "#0b6470"
ALERT = "#b3261e"  # only for a finding that needs a look
SHADE = "rgba(86, 97, 112, 0.16)"  # over what is left out: artefacts and gaps

# After Okabe and Ito, whose hues stay apart for colour-blind readers; the lighter ones are darkened to show on white.
BLUE, ORANGE, GREEN, PURPLE, SKY, OLIVE = "#0072b2", "#c87a00", "#00896b", "#a8539a", "#3d9fd6", "#857a1c"
FLOW_COLOURS = {"raw": "#69727d", "1": BLUE, "2": ORANGE, "3": GREEN, "2+": PURPLE, "diagnostic": INK}
SERIES_COLOURS = (ACCENT, ORANGE, BLUE, PURPLE, GREEN, OLIVE, SKY, MUTED)
COLOUR_SCALE = "Viridis"

MAP_MARGIN = {"t": 16, "r": 112}  # with room for a colour bar
NO_MARGIN = {"l": 0, "r": 0, "t": 0, "b": 0}

PAPER, PAPER_FINE, PAPER_BOLD, PAPER_TRACE = "#fffafa", "#f9e0e0", "#eeb0b0", "#15171a"

FONT = 'Inter, system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif'

_AXIS = {
    "gridcolor": GRID,
    "linecolor": RULE,
    "zerolinecolor": RULE,
    "ticks": "outside",
    "ticklen": 4,
    "tickcolor": RULE,
    "tickfont": {"size": 11, "color": MUTED},
    "title": {"font": {"size": 12, "color": MUTED}, "standoff": 8},
    "automargin": True,
}
_SCENE_AXIS = {
    "gridcolor": RULE,
    "backgroundcolor": "#f8f9fb",
    "zerolinecolor": RULE,
    "tickfont": {"size": 11, "color": MUTED},
    "title": {"font": {"size": 12, "color": MUTED}},
}
_COLOUR_BAR = {"thickness": 12, "outlinewidth": 0, "tickfont": {"size": 11}, "title": {"side": "right"}}

pio.templates["latido"] = go.layout.Template(
    layout={
        "font": {"family": FONT, "size": 12, "color": INK},
        "colorway": SERIES_COLOURS,
        "colorscale": {"sequential": COLOUR_SCALE, "sequentialminus": COLOUR_SCALE},
        "coloraxis": {"colorbar": _COLOUR_BAR},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        # Where labels need more than this, Plotly makes room, but draws the whole figure a second time.
        "margin": {"l": 66, "r": 22, "t": 42, "b": 50},
        "xaxis": _AXIS | {"showline": True},
        "yaxis": _AXIS,
        "scene": dict.fromkeys(("xaxis", "yaxis", "zaxis"), _SCENE_AXIS),
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "bgcolor": "rgba(0,0,0,0)"},
        "hoverlabel": {"font": {"family": FONT, "size": 12}},
        "title": {"font": {"size": 14}, "x": 0, "xref": "paper"},
        "annotationdefaults": {"showarrow": False, "font": {"size": 12}},
    },
    data={
        "scatter": [{"line": {"width": 1.3}}],
        "heatmap": [{"colorscale": COLOUR_SCALE, "colorbar": _COLOUR_BAR}],
        "surface": [{"colorscale": COLOUR_SCALE, "colorbar": _COLOUR_BAR}],
    },
)


def make_default() -> None:
    """Make the template the default of every Plotly figure in this process, as the dashboard needs."""
    pio.templates.default = "latido"
