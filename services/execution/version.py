"""The version of the methods, which cached results and cluster workers must match. Wording is no part of it."""

import ast
import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[2]
NUMERICAL_PACKAGES = ("numpy", "scipy", "PyWavelets", "neurokit2")
# What is known to compute no result, by the start of its path in `services`. Any other module counts.
NOT_METHODS = (
    "training/",
    *(f"execution/{name}.py" for name in ("cluster", "processes", "tasks")),
    *(f"library/{name}.py" for name in ("arrivals", "importing", "open_records", "physionet")),
)
# How many of a call's first arguments are code and template.
_WORDING_ARGUMENTS = {
    "N_": 1,
    "counted": 3,
    **dict.fromkeys(("Message", "LatidoError", "UnreadableFileError", "CannotAnswerError"), 2),
}

Wording = tuple[str, str, str | None]  # a message's code, template and plural


class Methods(NamedTuple):
    """`wordings` are those in the source. Under one `version`, each keeps its place however it is reworded."""

    version: str
    wordings: list[Wording]


@cache
def scan_methods(root: Path = ROOT) -> Methods:
    """Hash the code, the models and the numerical packages, so that nobody has to remember to raise a number."""
    code_digest, wordings = _scan_source(root / "services")
    digest = hashlib.sha256(" ".join([code_digest, *map(version, NUMERICAL_PACKAGES)]).encode())
    for path in sorted(root.glob("models/*.*")):
        if not path.name.endswith(".card.json"):
            digest.update(path.read_bytes())
    return Methods(digest.hexdigest()[:16], [tuple(wording) for wording in wordings])


def find_method_version() -> str:
    return scan_methods().version


def _scan_source(folder: Path) -> tuple[str, list[Any]]:
    """The hash of the syntax trees, and the wordings. Parsing is slow, so these are kept beside Python's bytecode."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py"))
    sources = [(folder / name).read_bytes() for name in names if not name.startswith(NOT_METHODS)]
    key, memo = hashlib.sha256(b"\0".join(sources)).hexdigest(), folder / "__pycache__" / "methods.json"
    with suppress(OSError, ValueError, KeyError):
        return tuple(json.loads(memo.read_bytes())[key])
    wordings: dict[Wording, int] = {}
    tokens = [token for source in sources for token in _flatten(ast.parse(source), wordings)]
    scan = hashlib.sha256("\0".join(tokens).encode()).hexdigest(), list(wordings)
    with suppress(OSError):
        memo.parent.mkdir(exist_ok=True)
        memo.write_text(json.dumps({key: scan}))
    return scan


def _flatten(node: Any, wordings: dict[Wording, int]) -> Iterator[str]:
    """A syntax tree as tokens, without docstrings, and with each template replaced by its place in `wordings`."""
    match node:
        case ast.Expr(ast.Constant(str())):
            return
        case ast.Call(ast.Name(name), arguments) if name in _WORDING_ARGUMENTS:
            texts: list[Any] = [x.value for x in arguments if isinstance(x, ast.Constant)]
            if len(texts) == len(arguments) == _WORDING_ARGUMENTS[name]:
                wording = ("", texts[0], None) if name == "N_" else (texts[0], texts[1], [*texts, None][2])
                node.args = [ast.Constant(wording[0]), ast.Constant(wordings.setdefault(wording, len(wordings)))]
    yield type(node).__name__
    for name, value in ast.iter_fields(node):
        if value not in (None, []):  # each Python version adds optional fields
            for child in value if isinstance(value, list) else [value]:
                yield from _flatten(child, wordings) if isinstance(child, ast.AST) else [repr(child)]
            yield name
    yield "end"
