"""The command that trains a model."""

import importlib
import os
from argparse import Namespace

from app.commands.shared import say
from services.errors import LatidoError


def train(arguments: Namespace) -> int:
    for folder in arguments.data:
        if not folder.exists():
            raise LatidoError(
                "train_no_folder",
                "There is no folder {folder}. Give the folder of an unpacked database.",
                folder=str(folder),
            )
    arguments.out.mkdir(parents=True, exist_ok=True)
    importlib.import_module(f"services.training.{arguments.model}").train(
        arguments.data, arguments.out, jobs=arguments.jobs or os.cpu_count() or 1, progress=say
    )
    return 0
