"""A byte changes on the broker's disk. No reader may believe it, or pass over it in silence."""

import pytest

from slotwise.cli import run
from slotwise.serve.kafka.charges import ChargePages
from streams.formats import DamagedError
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from tests.streams.kafka.faults import change_on_disk

CHARGES = [b'{"type":"charge","id":"%d","amount_micros":%d500000}' % (n, n) for n in (3, 1, 2)]


@pytest.fixture
def admin(broker, topics):
    """Of a market whose second charge of three, 1.50, now reads 9.50."""
    with Admin(broker.connection, topics) as opened:
        opened.create(dict.fromkeys([*topics.inputs, topics.charges], 1), TopicSettings())
        with Publisher(broker.connection, topics) as publisher:
            for charge in CHARGES:
                publisher.publish(charge, topics.charges)
                publisher.flush()
        change_on_disk(broker, topics.charges, b":1500000", b":9500000")
        yield opened


def test_every_reader_of_charges_stops_at_the_damage(admin, broker, topics, capfd):
    named, read = rf"{topics.charges}/0 is damaged on the broker .*offset 1\b", []
    with Reader(broker.connection, [topics.charges]) as reader:
        with pytest.raises(DamagedError, match=named):
            read.extend(reader.until_end())
        with pytest.raises(DamagedError, match=named):
            reader.poll(0)
    assert read == CHARGES[:1]

    with pytest.raises(DamagedError, match=named):
        ChargePages(admin).page(None, 10)

    assert run(["tail", "charges", "--broker", broker.address, "--prefix", topics.prefix]) == 1
    printed = capfd.readouterr()
    assert printed.out.encode().split() == CHARGES[:1]
    assert "is damaged on the broker" in printed.err
