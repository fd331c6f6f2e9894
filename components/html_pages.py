"""The two documents that are plain HTML: the one that loads Dash, and the one that asks for the token."""

import json
from html import escape

from components import theme
from components.language import _
from components.wording import DISCLAIMER
from services.messages import N_

# What the scripts in assets/ show, through `say(code, values)`. A field has a name and no format.
SCRIPT_TEXTS = {
    "close": N_("Close"),
    "cancel": N_("Cancel"),
    "upload": N_("Upload"),
    "sending_file": N_("Sending {name}…"),
    "sending_files": N_("Sending {count} files…"),
    "reading_file": N_("Reading {name}…"),
    "reading_files": N_("Reading {count} files…"),
    "upload_failed": N_("The upload failed"),
    "upload_unanswered": N_("The server gave no answer. Try again."),
    "upload_cut_off": N_("Check that Latido is still running, and that its disk has room."),
    "upload_too_large": N_("That is too much at once"),
    "upload_limit": N_("The limit is {size} GB and {count} files. Send it in parts, or use latido import."),
    "not_opened": N_("{name} was not opened"),
    "listing_folder": N_("Looking through the folder…"),
    "folder_empty": N_("The folder is empty"),
    "folder_empty_remedy": N_("Drop one that holds recordings."),
    "folder_unreadable": N_("The folder cannot be read"),
    "folder_unreadable_remedy": N_("Check its permissions, or drop a zip of it."),
    "no_server": N_("Latido does not answer. Check that it is still running."),
    "notes_record": N_("Name, tags and note of {name}"),
    "delete_record": N_("Delete {name}"),
    "rate_gives_length": N_("At {rate} Hz the recording lasts {length}."),
    "rate_gives_pace": N_("At {rate} Hz the recording lasts {length}, and the heart beats {bpm} times a minute."),
}
_SIGN_IN_STYLE = f"""
body {{ margin: 0; background: #f4f6f8; color: {theme.INK}; font: 14px/1.5 {theme.FONT}; }}
main {{ max-width: 400px; margin: 18vh auto 16px; padding: 24px; background: white; border: 1px solid {theme.RULE};
  border-radius: 8px; }}
h1 {{ margin: 0; font-size: 22px; }}
label {{ display: block; font-weight: 500; }}
input, button {{ box-sizing: border-box; width: 100%; margin: 4px 0 12px; padding: 8px; border: 1px solid {theme.MUTED};
  border-radius: 6px; font: inherit; }}
button {{ margin-bottom: 0; border: 0; background: {theme.ACCENT}; color: white; font-weight: 500; }}
[role=alert] {{ font-weight: 600; }}
footer {{ color: {theme.MUTED}; font-size: 12px; text-align: center; }}
"""


def index_page(*, metas: str, title: str, css: str, app_entry: str, **scripts: str) -> str:
    """The document around the dashboard, from the parts that Dash gives.

    The file input stands outside Dash, which has no such component that streams. `assets/upload.js` drives it.
    """
    texts, label = json.dumps({code: _(text) for code, text in SCRIPT_TEXTS.items()}), escape(_("ECG files"))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>{metas}<title>{title}</title><link rel="icon" href="/assets/logo.svg">{css}</head>
<body data-texts="{escape(texts)}">
<input id="file-input" type="file" multiple class="visually-hidden" tabindex="-1" aria-label="{label}">
{app_entry}
<div id="upload-status" role="status" hidden></div>
{scripts["config"]}{scripts["scripts"]}{scripts["renderer"]}
</body>
</html>"""


def sign_in_page(action: str, target: str, *, wrong: bool) -> str:
    """The form for the token, which leads on to `target`. It is self-contained, since nothing else is served yet."""
    title, label, button = map(escape, (_("Sign in"), _("Token"), _("Open the library")))
    reason = _(
        "This library is shared by everyone who has its token. "
        "Latido prints it on starting: ask whoever runs this server."
    )
    refusal = _("That is not the token. A restart may have made a new one.")
    alert = f'<p role="alert">{escape(refusal)}</p>' if wrong else ""
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · Latido</title><link rel="icon" href="data:,"><style>{_SIGN_IN_STYLE}</style></head>
<body><main><h1>Latido</h1>
<p>{escape(reason)}</p>
{alert}<form method="post" action="{escape(action)}"><input type="hidden" name="next" value="{escape(target)}">
<label>{label}<input name="token" type="password" autocomplete="current-password" required autofocus></label>
<button>{button}</button></form></main><footer>{escape(_(DISCLAIMER))}</footer></body>
</html>"""
