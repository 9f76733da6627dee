"""The command line: thin commands over the public functions, which they import only when they run."""

import os
import sys
import warnings
from typing import Any

from netrel_engine.errors import NetrelError, NetrelWarning

_RESUMABLE = ("generate", "compare", "study")


def main() -> None:
    from netrel.cli.app import app
    from netrel.progress import note

    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, NetrelWarning):
            note(f"Warning: {message}")
        else:
            usual(message, category, *args, **kwargs)

    warnings.showwarning = show
    try:
        app(prog_name="netrel")
    except NetrelError as error:
        note(f"Error: {error}")
        _leave(2)
    except (OSError, MemoryError) as error:
        note(f"Error: {error or 'out of memory'}")
        _leave(1)
    except SystemExit as stop:
        if stop.code == 130:
            note("Stopped." + " The same command resumes it." * (sys.argv[1] in _RESUMABLE))
            _leave(130)
        raise


def _leave(code: int) -> None:
    """Exit without waiting for threads that are still labelling. Nothing half written has its final name."""
    sys.stderr.flush()
    try:
        sys.stdout.flush()
    finally:
        os._exit(code)
