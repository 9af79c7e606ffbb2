"""What every kind of bag file offers."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Protocol


@dataclass
class Topic:
    """A topic as one bag file describes it."""

    type: str
    encoding: str  # cdr, ros1, or one that we cannot read
    count: int = 0


class Storage(Protocol):
    """One bag file. It can be handed to another process, which then opens the file for itself."""

    topics: dict[str, Topic]  # those with messages
    span: tuple[int, int]  # the first and the last time of arrival
    is_cut: bool

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, bytes]]:
        """Topic, time of arrival and bytes of those in [start, stop), in order of time."""
        ...


def type_name(name: str) -> str:
    """As ROS 2 spells it."""
    full = name.replace("/", "/msg/") if name.count("/") == 1 else name
    return "tf2_msgs/msg/TFMessage" if full == "tf/msg/tfMessage" else full
