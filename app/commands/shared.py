"""What the commands have in common: their options, and how they report errors and warnings."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from components.language import _
from services.errors import LatidoError
from services.formats.options import ReadOptions
from services.messages import N_

# The sentence that ends each OpenQuestionError, by code, with the flag that takes the answer.
_WITH_FLAGS = {
    "give_rate": N_("Give the rate in Hz with --rate."),
    "give_right_rate": N_("Give the right rate with --rate."),
    "give_header_or_rate": N_("Give the two files together or, failing that, give the rate in Hz with --rate."),
    "give_part": N_("Give the number of the one to read with --part."),
}


def read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(arguments.rate, arguments.unit, arguments.leads or None, arguments.part)


def protect_inputs(paths: Sequence[Path], out: Path | None) -> None:
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise LatidoError(
            "output_is_input", "{path} is a recording that is being read. Choose another name for --out.", path=out
        )


def explain(error: LatidoError | None) -> str:
    """The error in the user's language. A question names the flag that answers it."""
    return _(error.message.reword(_WITH_FLAGS)) if error else ""


def warn(name: str, warnings: Sequence[str]) -> None:
    for warning in warnings:
        say(f"{name}: {_(warning)}")


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def data_dir(arguments: Namespace) -> Path:
    from services.library.files import default_data_dir

    return (arguments.data_dir or default_data_dir()).expanduser().absolute()
