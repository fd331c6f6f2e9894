"""What the commands have in common: their options, and how they speak."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from services.errors import LatidoError, OpenQuestionError
from services.formats.options import ReadOptions


def read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(arguments.rate, arguments.unit, arguments.leads or None, arguments.part)


def protect_inputs(paths: Sequence[Path], out: Path | None) -> None:
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise LatidoError(f"{out} is a recording that is being read. Choose another name for --out.")


def explain(error: LatidoError | None) -> str:
    return f"{str(error).rstrip('.')} with {error.flag}." if isinstance(error, OpenQuestionError) else str(error)


def warn(name: str, warnings: Sequence[str]) -> None:
    for warning in warnings:
        say(f"{name}: {warning}")


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def data_dir(arguments: Namespace) -> Path:
    from services.library.files import default_data_dir

    return (arguments.data_dir or default_data_dir()).expanduser().absolute()
