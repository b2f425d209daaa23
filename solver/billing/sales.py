"""The calls that bill an order's item to the ad that it was traced to, and that take one back."""

from solver.billing.bookings import PURCHASE_EVENT
from solver.billing.clicked_ads import copy_sold_ad, find_clicked
from solver.billing.events import bill, bill_return
from solver.billing.last_clicks import seller_key
from solver.billing.open_auctions import FOUND
from solver.billing.receipts import MAX_KEPT_MICROS, Receipt, Winner, read_winner
from solver.billing.solver_state import Output, SolverState, first_output
from solver.native import Span, entry, kernel, stack, u8


@kernel
def _keep_sold(state: SolverState, ad: Span[u8], query_crc: int, slot: int, micros: int) -> None:
    """Add to what the ad has sold. Its first sale makes the copy that returns will find."""
    clicked = state.receipt
    sold: Receipt = stack(Receipt, 1)[0]
    copy = find_clicked(state.sold, clicked.position, slot, query_crc, clicked.opened_us, sold)
    if len(copy) and len(sold.kept_micros):
        sold.kept_micros[0] = min(sold.kept_micros[0] + micros, MAX_KEPT_MICROS)
    else:
        # Its last order may come at the end of the click's window.
        closes_us = clicked.closes_us + state.return_us
        copy_sold_ad(state.sold, state.receipt_bytes, clicked, ad, closes_us, micros)


@entry
def record_sale(
    state: SolverState,
    position: int,
    slot: int,
    query_crc: int,
    order_id: Span[u8],
    item: int,
    amount_micros: int,
    time_us: int,
) -> Output:
    ad = find_clicked(state.clicked, position, slot, query_crc, time_us, state.receipt)
    if len(ad):
        sale = state.billing.sale
        sale.revenue_micros, sale.order_id, sale.item = amount_micros, order_id, item
        state.billing.is_returnable = state.return_us > 0
        bill(state.billing, state.receipt, ad, PURCHASE_EVENT, time_us)
        if state.return_us:
            _keep_sold(state, ad, query_crc, slot, amount_micros)
    return first_output(state, FOUND)


@entry
def record_return(
    state: SolverState,
    position: int,
    slot: int,
    query_crc: int,
    order_id: Span[u8],
    item: int,
    amount_micros: int,
    return_id: Span[u8],
    time_us: int,
) -> Output:
    receipt, sale = state.receipt, state.billing.sale
    ad = find_clicked(state.sold, position, slot, query_crc, time_us, receipt)
    if len(ad) and len(receipt.kept_micros):
        taken_micros = min(amount_micros, receipt.kept_micros[0])
        receipt.kept_micros[0] -= taken_micros
        sale.revenue_micros, sale.order_id, sale.item = -taken_micros, order_id, item
        sale.return_id = return_id
        bill_return(state.billing, receipt, ad, time_us)
    return first_output(state, FOUND)


@entry
def describe_clicked(
    state: SolverState, position: int, slot: int, query_crc: int
) -> tuple[int, int]:
    """Its auction's time and its seller's key, or zeros if it is not here."""
    winner: Winner = stack(Winner, 1)[0]
    ad = find_clicked(state.clicked, position, slot, query_crc, 0, state.receipt)
    if not len(ad):
        return 0, 0
    read_winner(ad, winner)
    return state.receipt.opened_us, seller_key(winner.advertiser)
