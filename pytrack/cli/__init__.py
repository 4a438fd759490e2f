"""The `pytrack` command: arguments in, one call, messages out."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module

from pytrack.cli.arguments import parse
from pytrack.cli.memory import prepare_for_cap
from pytrack.cli.process import BAD_INPUT, Stop, explain, prepare_process
from pytrack.cli.streams import tolerant_streams


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    prepare_process()
    with tolerant_streams(), Stop() as stop:
        try:
            arguments = parse(sys.argv[1:] if argv is None else argv)
            if arguments.command != "info":
                prepare_for_cap()
            # Each command is a module of its own, so that none waits for another's imports.
            code: int = import_module(f"{__name__}.{arguments.command}").run(arguments, stop)
            sys.stdout.flush()
            return code
        except KeyboardInterrupt as interrupt:
            print(f"pytrack: stopped. {interrupt}".rstrip(), file=sys.stderr)
            return stop.exit_code
        except BrokenPipeError:  # of an output file that is a pipe, as in `-o /dev/stdout | head`
            return 0
        except Exception as error:
            print(f"pytrack: error: {explain(error)}", file=sys.stderr)
            return BAD_INPUT
