"""The three ways a command ends without a key, each with its exit status."""


class CvqkdError(Exception):
    """An outcome that is explained to the user in one message, with no traceback."""

    exit_status = 4


class InputError(CvqkdError, ValueError):
    """A setting or a file cannot be used."""

    exit_status = 2


class AbortError(CvqkdError):
    """The protocol ran as designed and found that no secure key can be made."""

    exit_status = 3


class LinkError(CvqkdError):
    """A peer, the link to it or the local machine failed."""

    exit_status = 4


def error_for_status(exit_status: int, reason: str) -> CvqkdError:
    return {2: InputError, 3: AbortError}.get(exit_status, LinkError)(reason)
