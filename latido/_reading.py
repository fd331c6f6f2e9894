"""A record's reading, and tables of features."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from functools import partial
from html import escape
from itertools import groupby
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from components.language import _
from latido._errors import naming_arguments, reword, warn
from latido._records import PathName, as_record, parse_options, plot
from services.analysis import Analysis
from services.diagnosis.cautions import NOT_LOOKED_FOR
from services.diagnosis.reading import Diagnosis, diagnose
from services.formats import read_record
from services.formats.discovery import find_recordings
from services.formats.options import ReadOptions
from services.inference.estimators import MODELS_DIR
from services.leads import standard_name
from services.normal_ranges import MEASUREMENTS, NORMAL_RANGES
from services.record import Record
from services.summary import describe_reading

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go


class Reading:
    """What Latido reads in a record: beats, measurements and statements. `analyze` makes one.

    Examples
    --------
    >>> reading = latido.analyze(latido.example("holter"))
    >>> "PVC" in reading.codes
    True
    >>> reading.beats.columns[:3].tolist()
    ['time_s', 'class', 'p_onset_s']
    >>> reading.to_dict()["sampling_rate"]
    360.0
    """

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis

    @property
    def record(self) -> Record:
        """The record that was read."""
        return self._diagnosis.analysis.source

    @property
    def statements(self) -> list[str]:
        """The lines of the reading, critical ones first."""
        return [_(text) for text in self._diagnosis.statements]

    @property
    def codes(self) -> list[str]:
        """The code of each of `statements`, such as "AF"."""
        return [statement.code for statement in self._diagnosis.reading]

    @property
    def warnings(self) -> list[str]:
        """What was assumed, and any reason to doubt the reading."""
        return [_(reword(text)) for text in self._diagnosis.warnings]

    @property
    def measurements(self) -> dict[str, float | None]:
        """The rate, intervals and axes, with units in their names. What cannot be measured is None."""
        return {name: getattr(self._diagnosis.measurements, name) for name in NORMAL_RANGES}

    @property
    def beats(self) -> "pd.DataFrame":
        """A row for each beat: its `time_s`, its AAMI `class`, and its wave boundaries in seconds.

        The boundaries are the median beat's, placed at each beat of the usual shape. They are NaN for the others.
        """
        import pandas as pd

        analysis = self._diagnosis.analysis
        beats, has_p = analysis.beats, self._diagnosis.measurements.pr_ms is not None
        table = pd.DataFrame({"time_s": beats.times_s, "class": self._diagnosis.beat_classes})
        for name, offset_s in asdict(analysis.boundaries).items():
            known = offset_s is not None and (has_p or not name.startswith("p_"))
            table[name] = (
                np.where(beats.dominant & ~beats.ventricular, beats.times_s + offset_s, np.nan) if known else np.nan
            )
        return table.iloc[:0] if analysis.problem else table

    def to_dict(self) -> dict[str, Any]:
        """Give the whole reading as plain data, equal to a line of ``latido analyze --json``."""
        return json.loads(json.dumps(describe_reading(self._diagnosis), allow_nan=False))

    def plot(self, *, start_s: float = 0.0) -> "go.Figure":
        """Draw the filtered trace that was measured on ECG paper, from `start_s` on."""
        return plot(self._diagnosis.analysis.clean, start_s=start_s)

    def __repr__(self) -> str:
        return f"<Reading of {self.record.name}: {'; '.join(self.statements)}>"

    def _repr_html_(self) -> str:
        from components.wording import DISCLAIMER

        values = [(NORMAL_RANGES[name], self.measurements[name]) for name in MEASUREMENTS]
        heads = "".join(f"<th>{escape(_(x.label))} ({x.unit})</th>" for x, value in values)
        cells = "".join(f"<td>{x.format(value)}</td>" for x, value in values)
        lines = "".join(f"<li><b>{escape(text)}</b></li>" for text in self.statements)
        notes = "<br>".join(map(escape, (*self.warnings, _(NOT_LOOKED_FOR), _(DISCLAIMER))))
        return (
            f"<div><h4>{escape(self.record.name)}</h4><ul>{lines}</ul>"
            f"<table><tr>{heads}</tr><tr>{cells}</tr></table><p><small>{notes}</small></p></div>"
        )


def analyze(record: Record | PathName, *, models: PathName | None = None) -> Reading:
    """Find the beats of a record of any length, measure it, and state its findings.

    Parameters
    ----------
    record : Record or path
        A file that needs a rate or a unit goes through `read` first.
    models : path, optional
        A folder that ``latido train`` wrote, to use in place of the shipped models.

    Returns
    -------
    Reading
        Without a usable heartbeat it has no measurements, and its `warnings` say why.

    Examples
    --------
    >>> reading = latido.analyze(latido.example("resting"))
    >>> reading.codes[0], round(reading.measurements["heart_rate_bpm"])
    ('NSR', 61)
    """
    return Reading(diagnose(Analysis(as_record(record)), Path(models) if models else MODELS_DIR))


def features(
    paths: Record | PathName | Iterable[Record | PathName],
    *,
    sets: str | Sequence[str] | None = None,
    lead: str | None = None,
    jobs: int | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    leads: str | Sequence[str] | None = None,
    part: int | str | None = None,
) -> "pd.DataFrame":
    """Compute a table of features with a row for each recording, as ``latido features`` does.

    Parameters
    ----------
    paths : Record, path, or an iterable of them
        A path is a file, a folder or a zip.
    sets : sequence of str, optional
        Any of "measurements", "filters", "spectral", "bispectral", "hilbert", "hrv", "vcg", "acm", "rhythm" and
        "leadwise". By default, all but the last two.
    lead : str, optional
        The lead for one-lead features. By default II, else the first.
    jobs : int, optional
        How many processes to use. By default, one for each core if there are many records.
    rate_hz, unit, leads, part : optional
        As for `read`. They apply to every file.

    Returns
    -------
    pandas.DataFrame
        What cannot be computed is missing, and the column "notes" says why. A file that cannot be read gets such a
        row and a `LatidoWarning`.

    Examples
    --------
    >>> holter = latido.example("holter")
    >>> table = latido.features([holter.window(t, t + 10) for t in (0, 10, 20)], sets=["spectral"])
    >>> len(table), "fmp_welch_hz" in table
    (3, True)
    """
    import pandas as pd

    from services.execution.processes import count_processes, map_in_processes
    from services.features.catalogue import DEFAULT_SETS, list_columns

    keys = sets.split(",") if isinstance(sets, str) else list(sets or DEFAULT_SETS)
    given = [paths] if isinstance(paths, Record | str | PathLike) else list(paths)
    rows = []
    with naming_arguments(), TemporaryDirectory() as scratch:
        columns = [column.name for column in list_columns(keys)]
        work = partial(
            _compute_row, keys, lead and (standard_name(lead) or lead), parse_options(rate_hz, unit, leads, part)
        )
        sources: list[Any] = []
        for are_records, group in groupby(given, lambda x: isinstance(x, Record)):
            run: list[Any] = list(group)
            # Paths are searched together, so that a header and its signal file count once.
            sources += run if are_records else find_recordings([Path(x).expanduser() for x in run], Path(scratch))
        for source, outcome in map_in_processes(work, sources, count_processes(len(sources), jobs)):
            name = source.name if isinstance(source, Record) else source.stem
            warn(name, [outcome.error.message] if outcome.error else [])
            row = {"notes": outcome.error.message} if outcome.error else outcome.unwrap()
            rows.append(row | {"record": name, "notes": row["notes"] and str(reword(row["notes"]))})
    text = {"record", "lead", "notes", *(name for name in columns if name.endswith("_too_short"))}
    return pd.DataFrame(rows, columns=columns).astype({name: float for name in columns if name not in text})


def _compute_row(sets: Sequence[str], lead: str | None, options: ReadOptions, source: Record | Path) -> dict[str, Any]:
    from services.diagnosis.feature_rows import compute_row

    return compute_row(Analysis(source if isinstance(source, Record) else read_record(source, options)), sets, lead)
