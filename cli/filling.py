"""--store and --rounds, which run, distill, alice and bob share."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from ..common.errors import InputError
from ..common.numbers import number
from ..common.settings.flag_table import spelt
from .options import option

if TYPE_CHECKING:
    from ..launch.job import Role
    from ..launch.request import Request
    from ..launch.runs import Seat

Stores = Annotated[
    Path | None, option("Put the keys in the stores that cvqkd keys init made here.", "DIR", "Key store")
]
OwnStore = Annotated[Path | None, option("Put the keys in this side's store, such as DIR/alice.", "DIR", "Key store")]
Rounds = Annotated[
    str | None, option("Rounds to run into the store; 0 runs until stopped. Default: 1.", "N", "Key store")
]
Clock = Annotated[
    str | None,
    option("Release each pass of a campaign at its own time, on a clock so many times as fast.", "X", "Key store"),
]


class Filling(NamedTuple):
    """The flags as they were typed."""

    store: Path | None
    rounds: str | None = None
    clock: str | None = None

    def is_wanted(self, **other_flags: bool) -> bool:
        """Say whether keys go into a store. Raises InputError for a flag that needs one, or cannot go with one."""
        if self.store is None and (self.rounds or self.clock):
            raise InputError(f"{'--rounds' if self.rounds else '--clock'} needs --store")
        if self.store and (given := [name for name, is_given in other_flags.items() if is_given]):
            raise InputError(f"{spelt(given[0])} cannot go with --store")
        return self.store is not None


def fill(filling: Filling, request: "Request", out: Path | None, as_json: bool, seat: "Seat | None" = None) -> None:
    """Run the rounds, show what the store then holds, and exit."""
    from ..common.files.writing import write_output
    from ..launch.link import Link
    from ..reports.console import results, show_json
    from ..reports.link import show_link_event, show_store

    assert filling.store
    folder = filling.store.absolute()
    rounds = number(filling.rounds or 1, "--rounds", 0, 1e15)
    speed = number(filling.clock, "--clock", 1, 1e15) if filling.clock else None
    if not rounds.is_integer():
        raise InputError(f"--rounds should be a whole number (got {filling.rounds})")
    misplaced = filling.rounds if request.scenario.campaign else filling.clock
    if misplaced:
        raise InputError("--clock is for a campaign, where each pass is a round, and --rounds is for any other run")
    stores: dict[Role, Path] = {seat.role: folder} if seat else {"alice": folder / "alice", "bob": folder / "bob"}
    link = Link(stores, partial(show_link_event, min(stores)), seat)
    link.check(request, int(rounds))
    try:
        if request.scenario.campaign:
            link.run_campaign(request, speed)
        else:
            link.run(request, int(rounds))
    finally:
        summary = link.summary()
        if out:
            name = f"link-{seat.role}.json" if seat else "link.json"
            write_output(out / name, json.dumps(summary, indent=2) + "\n")
        if as_json:
            show_json(summary)
        elif link.rounds:
            results.print()
            show_store(summary["store"])
    raise typer.Exit(link.exit_status)
