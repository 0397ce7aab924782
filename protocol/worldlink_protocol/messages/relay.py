"""The messages by which a region passes requests on to its members, and their replies back."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from worldlink_protocol.arrays import COMPACT, Message
from worldlink_protocol.messages.handshake import Reply
from worldlink_protocol.messages.requests import ROUND_ID

Content = dict[str, Any]


class Relay(Message):
    round: str = Field(pattern=ROUND_ID)
    operation: str
    requests: dict[str, Content] = Field(description="That operation's request, by country.")


class Relayed(Reply):
    replies: dict[str, Content]


def content_of(message: Message) -> Content:
    return message.model_dump(mode="json", exclude_none=True, context=COMPACT)
