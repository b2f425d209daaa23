"""`slotwise import`: keyword sheets and product feeds to messages."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from slotwise.cli.options import checking_options
from slotwise.cli.terminal import progress, say
from streams.errors import UserError

_MARKS: dict[str | None, Literal[".", ","]] = {"point": ".", "comma": ","}


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or xls files, or XML feeds."),
    ],
    catalogue: Annotated[
        bool, typer.Option("--catalogue", help="Read product feeds, and print product messages.")
    ] = False,
    previous: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="The feed that was sent last: only changes are printed. May be repeated.",
        ),
    ] = None,
    retire: Annotated[
        bool,
        typer.Option("--retire", help="What only the previous feed lists is no longer available."),
    ] = False,
    campaigns: Annotated[
        bool,
        typer.Option(
            "--campaigns",
            help="Make accounts into advertisers, and their campaigns into campaigns. "
            "Without it, each campaign is an advertiser.",
        ),
    ] = False,
    advertiser: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="Advertiser of a sheet that names none, if not the file's name."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEANING=HEADER",
            help='What a column means, as in bid="Search Engine Bid" or advertiser=1. '
            "May be repeated.",
        ),
    ] = None,
    value: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEANING=TEXT",
            help='What a cell means, as in paused="On ice" or exact=Esatta. May be repeated.',
        ),
    ] = None,
    default_bid: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="Bid of a keyword that has none.")
    ] = None,
    default_match: Annotated[
        Literal["broad", "phrase", "exact"],
        typer.Option(help="Match type of a keyword that has none."),
    ] = "broad",
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Where daily budgets reset, such as Europe/Vienna."),
    ] = None,
    fill_down: Annotated[
        bool, typer.Option("--fill-down", help="A blank campaign or ad group is the one above.")
    ] = False,
    decimal_mark: Annotated[
        Literal["point", "comma"] | None,
        typer.Option(help="How to read 1,234 if the sheet gives no clue."),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        typer.Option(help="How to read 01/02/2026 if the sheet gives no clue."),
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Encoding, if not UTF-8, UTF-16 or Windows-1252."),
    ] = None,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="List every row in the summary.")
    ] = False,
) -> None:
    """Turn keyword sheets and product feeds into messages.

    Reads the exports of Google Ads, Ads Editor, Microsoft Ads, Yahoo and Amazon, and plain sheets of advertiser, keyword or product, bid and budget. With --catalogue, reads the exports of Shopify and WooCommerce, and the feeds of Google and Meta. The messages go to standard output, and a summary of what was skipped to standard error.
    """  # noqa: E501 (the help keeps line breaks)
    from streams.messages.values import check_timezone, to_micros
    from streams.sheets import vocabulary
    from streams.sheets.feeds import headers
    from streams.sheets.feeds.importing import import_feeds
    from streams.sheets.importing import import_sheets
    from streams.sheets.options import VALUES, Options, parse_columns, parse_values
    from streams.sheets.tables import EncodingError

    if previous and not catalogue:
        raise UserError("--previous: is for product feeds, so it needs --catalogue")
    if retire and not previous:
        raise UserError("--retire: needs --previous, the feed that was sent last")
    with checking_options():
        bid_micros = None if default_bid is None else to_micros(default_bid, "default-bid")
        if timezone is not None:
            check_timezone(timezone)
    options = Options(
        columns=parse_columns(column or [], (headers if catalogue else vocabulary).HEADERS),
        values=parse_values(value or [], ("active", "paused") if catalogue else VALUES),
        bid_micros=bid_micros,
        match=default_match,
        timezone=timezone,
        decimal_mark=_MARKS.get(decimal_mark),
        date_order=date_order,
        encoding=encoding,
        fill_down=fill_down,
        campaigns=campaigns,
        advertiser=(advertiser or "").encode(errors="replace").decode(),
    )
    try:
        messages, summary = (
            import_feeds(files, options, previous or (), retire, progress)
            if catalogue
            else import_sheets(files, options, progress)
        )
    except EncodingError as error:
        raise UserError(f"{error}, or name its --encoding, such as cp1250 or gbk") from None
    if not summary.is_empty:
        sys.stdout.buffer.writelines(message + b"\n" for message in messages)
        sys.stdout.flush()
    for line in summary.lines(verbose):
        say(line)
    if summary.is_empty:
        nothing = "no product" if catalogue else "no keyword"
        raise UserError(f"{nothing} could be imported, so nothing was written")
