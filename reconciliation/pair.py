"""Both halves of step 5 in one process."""

import threading

from .alice_half import AliceHalf
from .bob_half import BobHalf


def converse(alice: AliceHalf, bob: BobHalf, woken: threading.Event) -> None:
    """Run both halves to their end in this thread. `woken.set` must be Alice's notify."""
    while not bob.finished:
        woken.clear()
        said = False
        for speaker, listener in ((alice, bob), (bob, alice)):
            while message := speaker.next_message():
                listener.receive(message)
                said = True
        if not said:
            woken.wait(0.05)
