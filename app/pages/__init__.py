"""The pages. A record's views appear as tabs in the order of this list."""

import importlib
import importlib.util

from app.views import View

VIEWS: list[View] = []
for _name in ("record", "filters", "beats", "spectra", "bispectrum", "hilbert", "vcg", "diagnosis"):
    try:
        VIEWS.append(importlib.import_module(f"app.pages.{_name}").VIEW)
    except Exception as _error:
        print("page left out:", _name, repr(_error))
