"""Reading, writing, filtering and drawing records."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

from latido._errors import naming_arguments, warn
from services.errors import LatidoError
from services.formats import read_record, write_record
from services.formats.discovery import find_recordings
from services.formats.options import ReadOptions, parse_leads, parse_rate, parse_unit
from services.record import Record

if TYPE_CHECKING:
    import plotly.graph_objects as go

PathName = str | PathLike[str]
Flow = Literal["raw", "1", "2", "3", "2+", "diagnostic"]
PIXELS_PER_MM = 3.6  # the paper is then as wide as a notebook's cell


def read(
    path: PathName,
    *,
    rate_hz: float | None = None,
    unit: str | None = None,
    leads: str | Sequence[str] | None = None,
    part: int | str | None = None,
) -> Record:
    """Read one recording, in any format that Latido opens.

    Parameters
    ----------
    path : str or path
        A file, or a folder or zip that holds one recording.
    rate_hz : float, optional
        The sampling rate, where the file gives none or a wrong one.
    unit : {"mV", "uV", "V", "counts"}, optional
        The unit of the file's numbers.
    leads : sequence of str, optional
        The leads to keep. For a file without names, the names of its columns.
    part : int or str, optional
        The sheet, variable or device to read, where the file has several.

    Returns
    -------
    Record
        Samples in mV. Whatever had to be assumed is in its `warnings`, and is issued as a `LatidoWarning`.

    Raises
    ------
    MissingRateError
        If the file needs `rate_hz`.
    LatidoError
        If it cannot be read. The message names the cause and the remedy.

    Examples
    --------
    >>> latido.write(latido.example("resting"), "ecg.csv")
    >>> record = latido.read("ecg.csv", leads=["V1", "V5"])
    >>> record.leads, record.rate_hz, record.samples_mv.shape
    (('V1', 'V5'), 1000.0, (2, 10000))
    """
    with naming_arguments(), TemporaryDirectory() as scratch:
        first, *others = find_recordings([Path(path).expanduser()], Path(scratch))
        if others:
            raise LatidoError(
                "several_in_path",
                "{path} holds {count} recordings. Read one of them, or give them all to latido.features.",
                path=str(path),
                count=1 + len(others),
            )
        record = read_record(first, parse_options(rate_hz, unit, leads, part))
    warn(record.name, record.warnings)
    return record


def write(record: Record, path: PathName) -> None:
    """Write a record's signal, as `latido export` does.

    Parameters
    ----------
    record : Record
    path : str or path
        Ends in ``.csv``, ``.edf`` or ``.hea``, which chooses the format.

    Examples
    --------
    >>> latido.write(latido.example("holter"), "holter.edf")
    >>> latido.read("holter.edf").duration_s
    300.0
    """
    write_record(record, Path(path).expanduser())


def example(name: Literal["resting", "holter"] = "resting") -> Record:
    """Load one of the two real ECGs that the dashboard offers. Nothing is downloaded.

    Parameters
    ----------
    name : {"resting", "holter"}
        Ten seconds of 12 leads from a hospital cart, or five minutes of one lead with many ventricular beats.

    Returns
    -------
    Record

    Examples
    --------
    >>> latido.example("holter").leads
    ('MLII',)
    """
    from services.library.examples import EXAMPLES

    return EXAMPLES[choose("name", name, list(EXAMPLES))].load()


def filter(record: Record | PathName, flow: Flow = "diagnostic") -> Record:
    """Pass every lead through a filter flow.

    Parameters
    ----------
    record : Record or path
    flow : {"diagnostic", "1", "2", "3", "2+", "raw"}
        The diagnostic flow is the one that measurements use. Flow 1 is high-pass, wavelet denoising and FIR low-pass;
        2 is detrend, wavelet denoising and IIR low-pass; 3 is high-pass and FIR low-pass; and 2+ adds LOESS baseline
        removal and non-local means to flow 2.

    Returns
    -------
    Record
        The filtered record. The one given is unchanged.

    Examples
    --------
    >>> record = latido.example("holter")
    >>> raw, filtered = (x.trace("MLII").mean() for x in (record, latido.filter(record, "3")))
    >>> print(f"{raw:.2f} mV before the high-pass, {abs(filtered):.2f} mV after")
    -0.17 mV before the high-pass, 0.00 mV after
    """
    from services.signal.flows import FLOW_NAMES, filter_any_length, list_left_out

    record, chosen = as_record(record), choose("flow", flow, list(FLOW_NAMES))
    warn(record.name, list_left_out(chosen, record.rate_hz))
    return filter_any_length(record, chosen)


def plot(record: Record | PathName, *, start_s: float = 0.0) -> "go.Figure":
    """Draw a record on ECG paper, at 25 mm/s and 10 mm/mV. No filter is applied.

    Parameters
    ----------
    record : Record or path
    start_s : float, default 0
        Where the page begins.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> figure = latido.plot(latido.filter(latido.example("resting"), "2"))
    >>> [trace.name for trace in figure.data[:4]]
    ['I', 'aVR', 'V1', 'V4']
    """
    from components.paper.figure import plot_paper
    from components.paper.sheet import WIDTH_MM, PaperSettings, lay_out

    record = as_record(record)
    sheet = lay_out(record, PaperSettings(start_s=start_s)).with_headroom(record)
    size = {"width": round(PIXELS_PER_MM * WIDTH_MM), "height": round(PIXELS_PER_MM * sheet.height_mm)}
    return style(plot_paper(record, sheet), hovermode=False, **size)


def as_record(record: Record | PathName) -> Record:
    if not isinstance(record, Record | str | PathLike):
        raise TypeError(f"record must be a Record or a path, not {type(record).__name__}. See Record.from_array.")
    return record if isinstance(record, Record) else read(record)


def choose(argument: str, value: object, allowed: Sequence[str]) -> str:
    """Check an argument that is one of a few words."""
    if str(value) not in allowed:
        raise ValueError(f"{argument} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return str(value)


def parse_options(
    rate_hz: float | None, unit: str | None, leads: str | Sequence[str] | None, part: int | str | None
) -> ReadOptions:
    """Check the arguments as the command line checks its flags."""
    return ReadOptions(
        None if rate_hz is None else parse_rate(str(rate_hz)),
        None if unit is None else parse_unit(unit),
        parse_leads(leads if isinstance(leads, str) else ",".join(leads or ())) or None,
        None if part is None else str(part),
    )


def style(figure: "go.Figure", **layout: object) -> "go.Figure":
    """Give a figure the dashboard's look, without changing the caller's default template."""
    figure.layout.template = "latido"
    return figure.update_layout(**layout)
