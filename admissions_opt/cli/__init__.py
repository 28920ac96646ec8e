"""The admissions-opt command. Its modules import the library inside their functions, so that --help is quick."""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 for success, 1 for a failed solve, 2 for bad input, 130 for Ctrl-C."""
    try:
        from .app import run

        run(arguments)
    except KeyboardInterrupt:
        raise SystemExit(130) from None
