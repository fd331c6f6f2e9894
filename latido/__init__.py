"""Latido from Python: read an ECG, get its reading, filter and transform it, and make tables of features.

Latido is for teaching and research. It is not a medical device.

Examples
--------
>>> import latido
>>> reading = latido.analyze(latido.example("resting"))
>>> round(reading.measurements["heart_rate_bpm"])
61
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from latido._errors import LatidoWarning
from latido._records import example, filter, plot, read, write
from services.errors import CannotAnswerError, LatidoError, MissingRateError
from services.record import Record

if TYPE_CHECKING:
    from latido._reading import Reading, analyze, features
    from latido._transforms import Bispectrum, Hilbert, Spectrum, Vcg, bispectrum, hilbert, spectrum, vcg

__all__ = [
    "Bispectrum",
    "CannotAnswerError",
    "Hilbert",
    "LatidoError",
    "LatidoWarning",
    "MissingRateError",
    "Reading",
    "Record",
    "Spectrum",
    "Vcg",
    "analyze",
    "bispectrum",
    "example",
    "features",
    "filter",
    "hilbert",
    "plot",
    "read",
    "spectrum",
    "vcg",
    "write",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import the reading and the transforms on first use, since SciPy takes a second or more."""
        if name not in __all__:
            raise AttributeError(f"module 'latido' has no attribute {name!r}")
        module = "_reading" if name in ("Reading", "analyze", "features") else "_transforms"
        return getattr(import_module(f"latido.{module}"), name)


def __dir__() -> list[str]:
    return __all__
