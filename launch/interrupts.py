"""Ctrl-C and its relatives. Only a process that is cvqkd's own has its handlers changed."""

import contextlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from types import TracebackType

# Windows has no SIGHUP, and has SIGBREAK.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_RETRY_SECONDS = 0.01


def _interrupt(*_: object) -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _interrupt_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # Also wakes it from a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)


def _interrupt_again(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception raised in a destructor or a callback, and an interrupt can land in one."""
    if lost.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(lost)
        return
    signal.signal(signal.SIGINT, _interrupt)
    again = threading.Timer(_RETRY_SECONDS, _interrupt_main_thread)
    again.daemon = True
    again.start()


def _print_unless_interrupt(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Compiled extensions, such as ZeroMQ's, print an exception before they drop it."""
    if kind is not KeyboardInterrupt:
        sys.__excepthook__(kind, error, trace)


def own_this_process() -> None:
    """For the command and its children, and never for a program that imports the library.

    The first of the signals raises KeyboardInterrupt. Later ones are ignored, so that tidying up can finish.
    """
    for number in _SIGNALS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # Leaves nohup working.
            signal.signal(number, _interrupt)
    sys.unraisablehook = _interrupt_again
    sys.excepthook = _print_unless_interrupt
    # Dask logs a traceback for every lost connection, through loggers that it configures one by one.
    logging.disable(logging.ERROR)


def is_own_process() -> bool:
    """Say whether this is the command or one of its children, and has not been interrupted."""
    return signal.getsignal(signal.SIGINT) is _interrupt


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """For clean-up that is short and bounded."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    ours = [number for number in _SIGNALS if in_main_thread and signal.getsignal(number) is _interrupt]
    for number in ours:
        signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, _interrupt)
