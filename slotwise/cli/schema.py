"""`slotwise schema`: the messages, described for other languages' tools."""

import json
from typing import Annotated, Literal

import typer

from slotwise import __version__
from streams.kafka.connection import DEFAULT_BROKER
from streams.kafka.topics import DEFAULT_PREFIX

Name = Literal[
    "all",
    "advertiser",
    "campaign",
    "product",
    "deposit",
    "rates",
    "refund",
    "query",
    "win",
    "click",
    "purchase",
    "order",
    "return",
    "allocation",
    "charge",
    "outcome",
    "reject",
    "asyncapi",
]


def command(
    name: Annotated[
        Name, typer.Argument(metavar="NAME", help="A message type, all of them, or asyncapi.")
    ] = "all",
    prefix: Annotated[str, typer.Option(help="The topics' prefix, for asyncapi.")] = DEFAULT_PREFIX,
    broker: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The server to name, for asyncapi.")
    ] = DEFAULT_BROKER,
) -> None:
    """Print the messages' JSON Schemas, or the topics' AsyncAPI document."""
    from streams.messages.schemas import asyncapi, json_schema

    if name == "asyncapi":
        document = asyncapi(__version__, prefix, broker.split(",")[0])
    else:
        document = json_schema() if name == "all" else json_schema([name])
    print(json.dumps(document, indent=2))
