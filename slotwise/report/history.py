"""The figures of a report from a history, which has each day's totals and no single records."""

from datetime import UTC, datetime

from agents.history import History
from agents.history.counting import CREDIT_MEASURES
from agents.history.tables import CREDITS, DAYS, PRODUCTS
from slotwise.report.figures import Figures, greatest_first
from slotwise.report.sums import Account, AnySums, Product, Traffic
from slotwise.report.timeline import DAY, Timeline
from solver.inputs import measures

_RESULTS = {
    "impressions": measures.IMPRESSIONS,
    "clicks": measures.CLICKS,
    "repeat_clicks": measures.REPEAT_CLICKS,
    "orders": measures.ORDERS,
    "revenue_micros": measures.REVENUE,
}
_IN_FULL = _RESULTS | {"charges_micros": measures.CHARGES}
_IN_FULL |= dict(zip(CREDITS, CREDIT_MEASURES.values(), strict=True))
# Campaigns and products have only what stands of their charges.
_NET = _RESULTS | {"spend_micros": measures.CHARGES}

_Row = tuple[list[str], list[tuple[int, int]]]  # its splits, and its amounts by measure


def add_up_history(history: History, first: str, last: str) -> Figures | None:
    """Of those days and the ones between. None if nothing happened in them."""
    with history.reading() as database:  # One reading, so that the tables agree under a writer.

        def totals(table: str, columns: dict[str, int], *by: str) -> list[_Row]:
            splits, sums = ", ".join(by), [f"sum({column})" for column in columns]
            select = (
                f"SELECT {splits}, {', '.join(sums)} FROM {table} WHERE day BETWEEN ? AND ? "
                f"GROUP BY {splits} HAVING {' OR '.join(f'{each} <> 0' for each in sums)}"
            )
            return [
                (list(row[: len(by)]), list(zip(columns.values(), row[len(by) :], strict=True)))
                for row in database.rows(select, first, last)
            ]

        days, advertisers = (totals(DAYS.name, _IN_FULL, by) for by in ("day", "advertiser"))
        campaigns, products = (
            totals(PRODUCTS.name, _NET, by, "advertiser") for by in ("campaign", "product")
        )
    if not days:
        return None
    times = [datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp() for (day,), _ in days]
    timeline = Timeline(min(times), max(times) + DAY - 1, UTC, least_step=DAY)
    figures = Figures(timeline=timeline, steps=[Traffic() for _ in range(len(timeline))])
    for time, (_, amounts) in zip(times, days, strict=True):
        _counted(figures, amounts)
        _counted(figures.steps[timeline.step_of(time)], amounts)
    figures.from_history = True
    # Without `win` events, the only impressions are those that clicks imply.
    figures.wins_reported = figures.impressions > figures.clicks + figures.repeat_clicks
    figures.advertisers = greatest_first(
        _counted(Account(id=id), own) for (id,), own in advertisers
    )
    if any(id for (id, _), _ in campaigns):
        figures.campaigns = greatest_first(
            _counted(Account(id=id, advertiser=seller), own) for (id, seller), own in campaigns
        )
    if any(id for (id, _), _ in products):
        figures.products = greatest_first(
            _counted(Product(id=id, advertiser=seller), own) for (id, seller), own in products
        )
    return figures


def _counted(sums: AnySums, amounts: list[tuple[int, int]]) -> AnySums:
    for measure, amount in amounts:
        sums.count(measure, amount)
    return sums
