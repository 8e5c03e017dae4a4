"""The limit laws as the load tends to 0."""

from typing import TYPE_CHECKING, Literal

from fastpoll._laws.base import Law

if TYPE_CHECKING:
    from fastpoll._network import Network


class LightTraffic:
    """The limit laws of X, as all arrival rates fall in proportion to 0.

    A customer is then alone in the network, and waits for switch-overs only. That is exactly the network in which
    service takes no time: the arrival rates still decide which routes customers come by.
    """

    def __init__(self, network: "Network") -> None:
        self._network = network.replace({"*.service.mean": 0.0})

    def waiting_time(self, q: str | int, customers: Literal["all", "internal", "external"] = "all") -> Law:
        """The limit law of the wait at a queue. The arguments are those of `Network.waiting_time`."""
        return _retitled(self._network.waiting_time(q, customers))

    def cycle_time(self, q: str | int) -> Law:
        """The limit law of the cycle time: the sum of the switch-over times."""
        return _retitled(self._network.cycle_time(q))

    def __repr__(self) -> str:
        return f"<light-traffic limits of a network of {len(self._network)} queues>"


def _retitled(law: Law) -> Law:
    law._title += " in light traffic"
    return law
