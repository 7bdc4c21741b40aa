"""Showing a link that fills a store, and what a store holds."""

from collections.abc import Mapping
from typing import Any

from ..common.events import Compiling, Event, Listening, Remark, RoundEnded
from .console import messages, results, show_table, warn
from .progress import announce_compiling
from .wording import scaled

_TITLES = {
    "rounds": "Rounds begun",
    "rounds_stored": "Rounds that gave key",
    "made_bits": "Bits made",
    "authentication_bits": "Bits spent on authentication",
    "reserve_bits": "Bits in the reserve",
    "available_bits": "Bits to ask for here",
    "held_for_peer_bits": "Bits held for the other side's requests",
}


def show_link_event(shown_role: str, role: str, event: Event) -> None:
    """Print a line for each of one side's rounds and notes, and each warning once."""
    if isinstance(event, Remark) and event.event == "warning":
        warn(event.text)
    elif isinstance(event, Compiling):
        announce_compiling()
    elif role != shown_role:
        return
    elif isinstance(event, Remark):
        messages.print(event.text)
    elif isinstance(event, Listening):
        messages.print(f"Waiting for Bob on {event.address}")
    elif isinstance(event, RoundEnded) and event.reason:
        messages.print(f"Round {event.store['rounds']} aborted: {event.reason}", style="red")
    elif isinstance(event, RoundEnded):
        store = event.store
        messages.print(
            f"Round {store['rounds']}: {scaled(event.key_bits, 'bit')} in {event.seconds:.1f} s. To ask for: "
            f"{scaled(store['available_bits'], 'bit')} here, "
            f"{scaled(store['held_for_peer_bits'], 'bit')} at the other side."
        )


def show_store(status: Mapping[str, Any]) -> None:
    """Print a store's status."""
    rows = [[title, status[name]] for name, title in _TITLES.items()]
    show_table([f"{status['side'].title()}'s store", ""], [*rows, ["Total ε", f"{status['epsilon']:.3g}"]])
    applications = ", ".join(f"{name} at {side.title()}" for name, side in status["applications"].items())
    results.print(f"\nApplications: {applications or 'none'}")
    if status["warning"]:
        results.print(status["warning"], style="yellow")
    if status["halted"]:
        results.print(f"The link is halted: {status['halted']}.", style="bold red")
