"""The errors that users see. Each message names the place, the cause and the way out."""


class AlgpfError(Exception):
    """Base of every error that algpf raises on purpose."""

    exit_status = 2


class InputError(AlgpfError, ValueError):
    """The input is wrong, or the question has no answer for it."""


class LimitError(AlgpfError):
    """The job is too large, or a limit on time or memory was reached."""

    exit_status = 3


def tell(note: str) -> None:
    """Say something about the run that is no part of its result. By default it goes to stderr."""
    import logging

    logging.getLogger("algpf").warning("Note: %s", note)
