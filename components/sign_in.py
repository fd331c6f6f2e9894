"""The page that asks for the token. It is whole in itself, since without the token nothing else is served."""

from html import escape

from components import theme
from components.wording import DISCLAIMER

_STYLE = f"""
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


def sign_in_page(action: str, target: str, *, wrong: bool) -> str:
    """`target` is the page to go on to."""
    refusal = '<p role="alert">That is not the token. A restart may have made a new one.</p>' if wrong else ""
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in · Latido</title><link rel="icon" href="data:,"><style>{_STYLE}</style></head>
<body><main><h1>Latido</h1>
<p>This library is shared by everyone who has its token. Latido prints it on starting: ask whoever runs this server.</p>
{refusal}<form method="post" action="{escape(action)}"><input type="hidden" name="next" value="{escape(target)}">
<label>Token<input name="token" type="password" autocomplete="current-password" required autofocus></label>
<button>Open the library</button></form></main><footer>{escape(DISCLAIMER)}</footer></body>
</html>"""
