"""The command that starts the dashboard."""

from argparse import Namespace

from app import server
from app.commands.shared import data_dir


def serve(arguments: Namespace) -> int:
    server.serve(arguments.host, arguments.port, data_dir(arguments), arguments.token)
    return 0
