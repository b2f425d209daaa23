import json

import pytest

from ops.chaos_audit import audit

WINNER = {"slot": 1, "advertiser": "a", "prices": [{"amount_micros": 5}]}
PAGE = {"type": "allocation", "id": "0", "query_id": "q", "complete": True, "winners": [WINNER]}
CHARGE = {"type": "charge", "id": "1", "kind": "charge", "query_id": "q", "slot": 1}
CHARGE |= {"advertiser": "a", "amount_micros": 5}
CREDIT = CHARGE | {"id": "2", "kind": "credit", "amount_micros": -2}


@pytest.mark.parametrize(
    ("outputs", "faults"),
    [
        ([PAGE, CHARGE, CREDIT, PAGE, CHARGE], (0, 0, 0)),
        ([], (1, 0, 0)),
        ([PAGE], (1, 0, 0)),
        ([PAGE, CHARGE], (0, 0, 1)),
        ([PAGE, CHARGE, CREDIT, PAGE | {"complete": False}], (0, 1, 0)),
        ([PAGE, CHARGE, CREDIT, CHARGE | {"id": "3"}], (0, 1, 1)),
        ([PAGE, CHARGE, CREDIT, CREDIT | {"id": "3"}], (0, 1, 0)),
    ],
)
def test_each_planted_fault_is_found(outputs, faults):
    verdict = audit([json.dumps(o).encode() for o in outputs], {"q"}, {("q", 1)}, {"a": 3})
    assert (verdict.missing, verdict.conflicting, verdict.overspent) == faults
    assert verdict.kept_the_promise == (faults == (0, 0, 0))


@pytest.mark.parametrize(("outputs", "budget", "found"), [([CREDIT], 3, 1), ([], 6, 0)])
def test_a_copy_that_bids_when_the_money_is_gone_is_found(outputs, budget, found):
    probe = PAGE | {"id": "4", "query_id": "probe"}
    records = [json.dumps(o).encode() for o in (PAGE, CHARGE, *outputs, probe)]
    verdict = audit(records, {"q", "probe"}, {("q", 1)}, {"a": budget}, {"probe"})
    assert (verdict.still_bidding, verdict.kept_the_promise) == (found, not found)
