"""The `latido` command: its arguments and exit status. Heavy imports wait until a command needs them."""

import argparse
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from components.language import _
from services.errors import UNEXPECTED, LatidoError

INTERRUPTED = 130
SHORTEST_TOKEN = 8
FLOWS = ("raw", "1", "2", "3", "2+", "diagnostic")
DATABASES = ("chapman", "ptbxl", "mitdb")
MODELS = ("findings", "rhythm", "acm")
# For output in an encoding that lacks these signs, as redirected output on Windows does.
STAND_INS = {
    sign: plain
    for signs, plain in (
        *(("−–—·", "-"), ("≤", "<="), ("≥", ">="), ("≈", "~"), ("±", "+/-"), ("×", "x"), ("√", "sqrt")),
        *(("“”", '"'), ("‘’′", "'"), ("°", "deg"), ("µμ", "u"), ("→", "->")),
    )
    for sign in signs
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or (words[0].startswith("--") and words[0] not in {"--help", "--version"}):
        words.insert(0, "serve")
    # The matrices are small: threads inside NumPy only slow them, and records are spread over processes instead.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _keep_output_legible()
    arguments = build_parser().parse_args(words)
    try:
        return _load(arguments.handler)(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; the flush at exit must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except LatidoError as error:
        said = _(error.message)
    except OSError as error:
        file = error.filename or _("A file")
        said = _("{file}: {fault}. Check the path and the disk.", file=file, fault=error.strerror)
    except Exception as error:
        if os.environ.get("LATIDO_DEBUG"):
            raise
        said = _("{error} ({kind}; LATIDO_DEBUG=1 shows more.)", error=UNEXPECTED, kind=type(error).__name__)
    print(f"latido: {said}", file=sys.stderr)
    return 1


def _keep_output_legible() -> None:
    codecs.register_error("latido", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="latido")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def _spell(character: str) -> str:
    """A sign's plain form, or else its escape. A question mark would hide a minus, and make two names look alike."""
    plain = STAND_INS.get(character) or unicodedata.normalize("NFKC", character)
    return plain.encode("ascii", "backslashreplace").decode()


def _load(handler: str) -> Callable[[argparse.Namespace], int]:
    module, function = handler.split(".")
    gc.disable()  # importing makes many objects and no garbage
    try:
        return getattr(import_module(f"app.commands.{module}"), function)
    finally:
        gc.enable()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="latido",
        description="An ECG workbench for teaching and research; not a medical device. Alone, it starts the dashboard.",
        epilog="Exit status: 0 if every record was read, 1 if any was not, 2 for a wrong call.",
    )
    parser.add_argument("--version", action="version", version=f"Latido {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, handler: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        command.set_defaults(handler=handler)
        return command

    serve = add("serve", "serve.serve", "start the dashboard")
    serve.add_argument("--port", type=_whole(0, 65535), default=8050, help="8050 by default; 0 takes any free port")
    serve.add_argument("--host", default="127.0.0.1", help="127.0.0.1 by default, so only this computer reaches it")
    serve.add_argument(
        "--token",
        type=_token,
        default=os.environ.get("LATIDO_TOKEN") or None,
        help="what visitors must give, also taken from LATIDO_TOKEN; on a host other than loopback one is made",
    )
    _add_data_dir(serve)

    analyze = add("analyze", "batch.analyze", "measure and interpret recordings")
    _add_input(analyze, many=True)
    _add_scheduler(analyze)
    analyze.add_argument("--json", action="store_true", help="print one JSON object for each record")

    features = add("features", "batch.features", "write a table with one row of features for each record")
    _add_input(features, many=True)
    _add_scheduler(features)
    _add_output(features, ".csv", ".xlsx")
    features.add_argument("--sets", nargs="+", type=_feature_sets, metavar="SET", help="such as spectral,hrv")
    features.add_argument("--lead", help="the lead for one-lead features: II by default, else the first")

    export = add("export", "single.export", "write a recording's signal")
    _add_input(export, many=False)
    _add_output(export, ".csv", ".edf", ".hea")
    export.add_argument("--flow", choices=FLOWS, default="raw", help="the filter flow: raw by default")

    report = add("report", "single.report", "write the printed report")
    _add_input(report, many=False)
    _add_output(report, ".pdf")
    report.add_argument("--paper", type=str.lower, choices=("a4", "letter"), default="a4", help="a4 by default")
    report.add_argument("--start", type=_seconds, default=0.0, metavar="S", help="where the printed trace begins")

    import_ = add("import", "library.import_records", "add recordings to the library")
    _add_input(import_, many=True)
    import_.add_argument("--labels", type=Path, metavar="TABLE", help="a CSV or xlsx table with a row for each record")
    import_.add_argument("--cohort", metavar="NAME", help="the cohort to put them in")
    _add_data_dir(import_)

    download = add("download", "library.download", "fetch a public database from PhysioNet into the library")
    download.add_argument("database", type=str.lower, choices=DATABASES)
    download.add_argument("--limit", type=_whole(1, 10**6), metavar="N", help="only the first N records")
    download.add_argument("--cohort", metavar="NAME", help="the cohort to put them in: the database's name by default")
    download.add_argument("--mirror", metavar="URL", help="a server with PhysioNet's folders, in its place")
    _add_jobs(download)
    _add_data_dir(download)

    train = add("train", "train.train", "train a model and write its card")
    train.add_argument("model", choices=MODELS)
    train.add_argument("data", nargs="+", type=Path, metavar="DATA", help="folders of labelled WFDB records")
    train.add_argument("--out", type=Path, default=Path("models"), metavar="DIR", help="./models by default")
    train.add_argument("--jobs", type=_whole(1, 1024), metavar="N", help="processes to use: every core by default")
    return parser


def _add_input(parser: argparse.ArgumentParser, *, many: bool) -> None:
    parser.add_argument("paths", nargs="+" if many else 1, type=Path, metavar="PATH", help="a file, a folder or a zip")
    parser.add_argument("--rate", type=_option("parse_rate"), metavar="HZ", help="the sampling rate")
    parser.add_argument("--unit", type=_option("parse_unit"), metavar="mV|uV|V|counts", help="the unit of the values")
    parser.add_argument("--part", metavar="N", help="which sheet, variable or recording, if there are several")
    parser.add_argument(
        "--leads",
        type=_option("parse_leads"),
        metavar="I,II",
        help="keep only these; for a file without names, name its columns",
    )
    if many:
        _add_jobs(parser)


def _add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=_whole(1, 1024), metavar="N", help="processes: every core for a large batch")


def _add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler; needs the extra named cluster")


def _add_data_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data-dir", type=Path, metavar="DIR", help="where the library is kept")


def _add_output(parser: argparse.ArgumentParser, *suffixes: str) -> None:
    def check(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"the name must end in {' or '.join(suffixes)}, unlike {path.name!r}")
        if not path.parent.is_dir():
            raise argparse.ArgumentTypeError(f"there is no folder {path.parent}; create it first")
        return path

    parser.add_argument("--out", required=True, type=check, metavar=f"FILE{'|'.join(suffixes)}")


def _option(parser_name: str) -> Callable[[str], Any]:
    def check(text: str) -> Any:
        from services.formats import options

        try:
            return getattr(options, parser_name)(text)
        except LatidoError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return check


def _whole(minimum: int, maximum: int) -> Callable[[str], int]:
    def check(text: str) -> int:
        if not text.isdecimal() or not minimum <= int(text) <= maximum:
            raise argparse.ArgumentTypeError(f"give a whole number from {minimum} to {maximum}, not {text!r}")
        return int(text)

    return check


def _token(text: str) -> str:
    if len(text) < SHORTEST_TOKEN or not all("!" <= character <= "~" for character in text):
        raise argparse.ArgumentTypeError(f"give {SHORTEST_TOKEN} or more ASCII characters, without spaces")
    return text


def _seconds(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal():
        raise argparse.ArgumentTypeError(f"give a time in seconds from the start, not {text!r}")
    return float(text)


def _feature_sets(text: str) -> list[str]:
    from services.features.catalogue import FEATURE_SETS

    keys = [key.strip().lower() for key in text.split(",") if key.strip()]
    if not keys or not set(keys) <= set(FEATURE_SETS):
        raise argparse.ArgumentTypeError(f"choose from {','.join(FEATURE_SETS)}, not {text!r}")
    return keys


def _version() -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("latido")
    except PackageNotFoundError:
        return "(not installed)"
