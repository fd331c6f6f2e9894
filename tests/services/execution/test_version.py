"""On a copy of the real source and models."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from services.execution import version
from tests.databases import write_wfdb

# Caches a result with a label and a nested message, and an error. Prints what the cache held before.
READ = """
import json, pathlib, sys
from services.library.results import Computation
from services.library.store import _COMPUTING, Library
from services.messages import join
library = Library(pathlib.Path("library"))
record_id = library.add_file(pathlib.Path(sys.argv[1])).id
computations = [Computation("label", lambda _: {"x": [join([_COMPUTING])]}), Computation("fault", lambda _: 1 / 0)]
print(json.dumps([library.cached([record_id], x).get(record_id) for x in computations]))
for computation in computations:
    library.result(record_id, computation)
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("source")
    for name in ("services", "models"):
        shutil.copytree(version.ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__", "reference"))
    return root


@pytest.fixture
def edit(original):
    """Replaces the first match of a pattern in a file of the copy, until the test ends."""
    before = {}

    def edit_(name, pattern, replacement):
        content = (original / name).read_bytes()
        before.setdefault(name, content)
        changed, count = re.subn(pattern.encode(), replacement.encode(), content, count=1)
        assert count == 1
        (original / name).write_bytes(changed)

    yield edit_
    for name, content in before.items():
        (original / name).write_bytes(content)


def scan(root):
    return version.scan_methods.__wrapped__(root)


def test_comments_layout_cards_and_training_are_no_part_of_the_version(original, edit):
    edit("services/batch.py", r'^"""', '# A comment.\n\n\n"""Another docstring. ')
    edit("services/batch.py", r"= 16", "= (\n16\n)")
    edit("services/training/__init__.py", r"\Z", "EPOCHS = 3\n")
    edit("models/rhythm.card.json", r"\Z", " ")
    assert scan(original) == version.scan_methods()


@pytest.mark.parametrize(
    "change",
    [
        ("services/signal/beats/qrs.py", r"(?m)^([A-Z_]+ = )(\d)", r"\g<1>1\2"),
        ("models/rhythm.npz", r"\Z", " "),
        ("models/rhythm.profiles.json", r"\d", "99"),
        ("services/execution/outcome.py", r'"record_crashed"', '"record_died"'),
        ("services/execution/outcome.py", r"__name__\)\n", "__qualname__)\n"),
    ],
    ids=["threshold", "model", "profiles", "code of a message", "value of a message"],
)
def test_what_can_change_a_result_changes_the_version(original, edit, change):
    edit(*change)
    assert scan(original).version != version.find_method_version()


def test_the_source_is_parsed_once_and_again_if_the_memo_is_damaged(original, monkeypatch):
    first = scan(original)
    with monkeypatch.context() as patch:
        patch.setattr(version, "ast", None)
        assert scan(original) == first
    (original / "services/__pycache__/methods.json").write_text('{"cut short')
    assert scan(original) == first


def test_after_a_rewording_the_cache_is_kept_and_shows_the_new_words(original, edit, tmp_path):
    def read():
        command = [sys.executable, "-c", READ, write_wfdb(tmp_path, "a")]
        return json.loads(subprocess.check_output(command, cwd=original))

    assert read() == [None, None]
    edit("services/library/store.py", r'_COMPUTING = N_\("[^"]+"', '_COMPUTING = N_("Busy"')
    edit("services/errors.py", r'"unexpected",\s+"[^"]+"', '"unexpected", "Sorry."')
    edit("services/execution/outcome.py", r"\{apology\} \(\{kind\}\)", "{kind}: {apology}")
    assert read() == [{"x": ["Busy"]}, {"error": "ZeroDivisionError: Sorry."}]
    edit("services/library/results.py", r"SAVE_EVERY = ", "SAVE_EVERY = 1 + ")
    assert read() == [None, None]
