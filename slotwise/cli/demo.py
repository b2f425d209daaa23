"""`slotwise demo`: a week of the `marketplace` workload in one process, told in a few tables."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotwise.cli.terminal import cents

if TYPE_CHECKING:
    from rich.table import Table

    from agents.history.counting import Reason
    from slotwise.report import Figures
    from slotwise.simulator.digest import Digest

_WHY_PRICES_DIFFER = (
    "A price counts only as often as it is paid. An ad that is seldom clicked, or pays only for "
    "an order, needs a higher price to bring in as much per 1,000 showings.\n"
)
_CREDITED: dict["Reason", str] = {
    "repeat_click": "for repeated clicks",
    "return": "for orders that were returned",
    "cap": "for what came after a budget or a wallet ran out",
}


def command(
    advertisers: Annotated[
        int, typer.Option(min=1, max=1_000_000, help="How many sellers bid.")
    ] = 2000,
    queries: Annotated[int, typer.Option(min=1, help="Queries in the week.")] = 30_000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same week.")] = 1,
    report: Annotated[
        Path, typer.Option(metavar="FILE.html", help="Where the report goes, with CSVs beside it.")
    ] = Path("slotwise-demo.html"),
) -> None:
    """Run a week of a simulated marketplace, sum it up, and write its report."""
    from rich.console import Console

    from slotwise.cli.playing import play_into_report
    from slotwise.report.page import NEARLY_SPENT
    from slotwise.simulator import build_workload
    from slotwise.simulator.digest import Digest
    from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS
    from slotwise.simulator.scenario import Scenario

    market, digest = build_workload("marketplace", advertisers, seed), Digest()
    scenario = Scenario(market, queries, repeat_click_seconds=REPEAT_CLICK_SECONDS)
    scenario.spread_over_its_days()
    figures = play_into_report(
        scenario, report, "A week in a simulated marketplace", watch=digest.watch
    )

    console = Console(highlight=False, markup=False)
    sizes = f"{advertisers:,} sellers, {len(digest.bidding):,} campaigns, {queries:,} queries"
    console.print(f"A simulated week: {sizes}\n", style="bold")
    if digest.example:
        console.print(_auction(digest))
        console.print(_WHY_PRICES_DIFFER, style="dim")
    console.print(_bidders(digest, figures), "")
    capped = figures.advertisers + figures.campaigns
    shares = [usage.share for each in capped if (usage := each.usage)]
    console.print(f"Queries with ads: {figures.filled:,} of {figures.auctions:,}")
    console.print(f"Ad revenue:       {cents(figures.revenue_micros)}")
    if figures.return_on_spend:
        console.print(
            f"Orders from ads:  {figures.orders:,}, worth {cents(figures.sold_micros)} "
            f"after returns: {figures.return_on_spend:.1f} times the spend"
        )
    console.print(
        f"Budgets:          {sum(share >= NEARLY_SPENT for share in shares):,} "
        f"at least {NEARLY_SPENT:.0%} spent, {sum(share > 1 for share in shares):,} overspent"
    )
    credits = [(figures.credited_for(reason).micros, why) for reason, why in _CREDITED.items()]
    for number, (micros, why) in enumerate(each for each in credits if each[0]):
        console.print(f"{'' if number else 'Credited back:':18}{cents(micros)} {why}")
    console.print(f"Report:           {report.resolve()}", soft_wrap=True)
    console.print("\nNext, `slotwise serve --simulate` shows such a shop live, in a browser.")


def _auction(digest: "Digest") -> "Table":
    assert digest.example
    query, allocation = digest.example
    title = f'One auction: "{query["text"]}", {query["slots"]} slots, GSP prices'
    table = _table(title, ">Slot", "Product", "Bidding", ">Pays", "On", ">Per 1,000")
    for winner in allocation.winners:
        table.add_row(
            str(winner.slot),
            winner.product,
            digest.bidding[winner.advertiser, winner.campaign],
            "\n".join(cents(price.amount_micros) for price in winner.prices) or cents(0),
            "\n".join(price.formula for price in winner.prices),
            f"{1000 * winner.expected_price:,.2f}",
        )
    return table


def _bidders(digest: "Digest", figures: "Figures") -> "Table":
    sums: dict[str, Counter[str]] = defaultdict(Counter)
    for campaign in figures.campaigns:
        sums[digest.bidding[campaign.advertiser, campaign.id]].update(
            ads=campaign.ads,
            orders=campaign.orders,
            paid=campaign.revenue_micros,
            sold=campaign.sold_micros,
        )
    headings = "Bidding", ">Campaigns", ">Ads shown", ">Paid", ">Orders", ">Return"
    table = _table("The week, by way of bidding", *headings)
    for way, count in Counter(digest.bidding.values()).most_common():
        ads, orders, paid, sold = (sums[way][name] for name in ("ads", "orders", "paid", "sold"))
        returned = f"{sold / paid:.1f}" if paid else "-"
        table.add_row(way, f"{count:,}", f"{ads:,}", cents(paid), f"{orders:,}", returned)
    return table


def _table(title: str, *headings: str) -> "Table":
    """A heading that starts with > stands over numbers."""
    from rich import box
    from rich.table import Table

    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    table.show_edge = table.pad_edge = False
    for heading in headings:
        table.add_column(heading.lstrip(">"), justify="right" if heading[0] == ">" else "left")
    return table
