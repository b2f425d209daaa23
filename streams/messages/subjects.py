"""What a refused message was about: its ids, under the names that a reject gives them."""

from contextlib import suppress

import msgspec

from solver.inputs.messages import Deposit, Event, Order, Product, Query, Refund, Return, Update
from streams.formats import UNREADABLE
from streams.messages.decoding import Input, Kind
from streams.messages.inbound import Id
from streams.messages.reasons import unframed

Subject = dict[str, str]

# By message type, what a reject calls its `id`.
_OWN_ID = {
    "advertiser": "advertiser",
    "campaign": "campaign",
    "product": "product",
    "deposit": "deposit_id",
    "refund": "refund_id",
    "query": "query_id",
    "order": "order_id",
    "return": "return_id",
}


class _Ids(msgspec.Struct, gc=False):
    """Each is read by itself, since any of them may be what is wrong."""

    type: msgspec.Raw = msgspec.Raw()
    id: msgspec.Raw = msgspec.Raw()
    query_id: msgspec.Raw = msgspec.Raw()
    order_id: msgspec.Raw = msgspec.Raw()
    advertiser: msgspec.Raw = msgspec.Raw()
    campaign: msgspec.Raw = msgspec.Raw()


_split = msgspec.json.Decoder(_Ids).decode
_parse_id = msgspec.json.Decoder(Id).decode


def subject_of(message: Input) -> Subject:
    ids: dict[str, str | None]
    match message:
        case Update():
            ids = {"advertiser": message.id, "campaign": message.campaign}
        case Product():
            ids = {"product": message.id}
        case Deposit():
            ids = {"deposit_id": message.id, "advertiser": message.advertiser}
        case Refund():
            ids = {"refund_id": message.id, "advertiser": message.advertiser}
            ids |= {"campaign": message.campaign, "query_id": message.query_id}
        case Query():
            ids = {"query_id": message.id}
        case Event():
            ids = {"query_id": message.query_id, "advertiser": message.advertiser}
        case Order():
            ids = {"order_id": message.id}
        case Return():
            ids = {"return_id": message.id, "order_id": message.order_id}
    return {name: id for name, id in ids.items() if id}


def subject_in(raw: bytes, kind: Kind) -> Subject:
    """The same, as far as it can be read, for a message that could not be decoded."""
    try:
        fields = _split(unframed(raw))
    except UNREADABLE:
        return {}
    ids: Subject = {}
    for name, value in msgspec.structs.asdict(fields).items():
        with suppress(*UNREADABLE):
            ids[name] = _parse_id(value)
    own = _OWN_ID.get(ids.pop("type", kind))
    id = ids.pop("id", None)
    return ids | {own: id} if own and id else ids
