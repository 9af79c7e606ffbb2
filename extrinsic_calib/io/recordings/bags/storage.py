"""What every kind of bag file offers."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Protocol

from extrinsic_calib.errors import InputError

Content = bytes | InputError  # of a message; or why it cannot be had, which is raised when it is asked for


@dataclass
class Topic:
    """A topic as one bag file describes it."""

    type: str
    encoding: str  # cdr, ros1, protobuf, json, or one that we cannot read
    count: int = 0
    schema: bytes = b""  # for protobuf, its FileDescriptorSet


class Storage(Protocol):
    """One bag file. It can be handed to another process, which then opens the file for itself."""

    topics: dict[str, Topic]  # those with messages
    span: tuple[int, int]  # the first and the last time of arrival
    is_cut: bool
    lost: list[str]  # damage that was passed over in opening it

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, Content]]:
        """Topic, time of arrival and content of those in [start, stop), in order of time."""
        ...


def type_name(name: str) -> str:
    """As ROS 2 spells it."""
    full = name.replace("/", "/msg/") if name.count("/") == 1 else name
    return "tf2_msgs/msg/TFMessage" if full == "tf/msg/tfMessage" else full
