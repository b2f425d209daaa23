"""Which campaign and ad group a row belongs to.

Reports name both on every row. Bulk sheets may give only ids, which the campaign's and the ad
group's own rows tie to names: Amazon in `Campaign ID` and `Ad Group ID`, Microsoft in `Id` and
`Parent Id`. Those rows may stand anywhere in the sheet, so it is read through once beforehand.
"""

import re
import unicodedata
from typing import NamedTuple

from streams.sheets.columns import Columns
from streams.sheets.notation import Record, read_record, unguarded
from streams.sheets.options import Options
from streams.sheets.tables import Row


class Place(NamedTuple):
    """Unless accounts become advertisers, a sheet's only name for an owner is the `campaign`."""

    account: str
    campaign: str
    ad_group: str


class Places:
    def __init__(self, columns: Columns, unnamed: str, options: Options) -> None:
        """`unnamed` is the advertiser of a sheet that names none."""
        self._columns, self._unnamed = columns, unnamed
        self._fill_down, self._as_campaigns = options.fill_down, options.campaigns
        self.has_campaigns = columns.has_any("campaign", "campaign_id")
        self.is_unnamed = "advertiser" not in columns and (
            options.campaigns or not self.has_campaigns
        )
        self._above = Place("", "", "")
        self._campaigns: dict[str, str] = {}
        self._ad_groups: dict[str, Place] = {}
        self._lists: dict[str, list[Place]] = {}
        if "record" in columns:
            for record in ("campaign", "ad_group", "list_link"):
                for row in columns.table.rows:
                    if read_record(columns.text(row, "record")) == record:
                        self._learn(row, record)

    def find(self, row: Row) -> Place:
        """Call it on the rows in order: with `fill_down`, blank names repeat those above."""
        place, above = self._named(row), self._above
        if self._fill_down and place.account in ("", above.account):
            place = place._replace(account=above.account)
            if place.campaign in ("", above.campaign):
                place = Place(above.account, above.campaign, place.ad_group or above.ad_group)
        self._above = place
        return Place(_tidy(place.account), _tidy(place.campaign), _tidy(place.ad_group))

    def using_list(self, row: Row) -> list[Place]:
        """The campaigns that use the shared list of negatives that this row is on."""
        return self._lists.get(self._columns.text(row, "parent_id"), [])

    def _learn(self, row: Row, record: Record) -> None:
        text = self._columns.text
        place = self._named(row)
        if record == "list_link":
            self._lists.setdefault(text(row, "id"), []).append(Place(*map(_tidy, place)))
        elif own_id := text(row, f"{record}_id") or text(row, "id"):
            if record == "campaign":
                self._campaigns[own_id] = place.campaign
            else:
                self._ad_groups[own_id] = place

    def _named(self, row: Row) -> Place:
        text = self._columns.text
        account, campaign = text(row, "advertiser"), text(row, "campaign")
        campaign_id, ad_group_id = text(row, "campaign_id"), text(row, "ad_group_id")
        parent_id = text(row, "parent_id")
        record = read_record(text(row, "record"))
        # Ids of campaigns and of ad groups may coincide, so the kind of row says which it is.
        in_ad_group = record == "keyword" or "group" in text(row, "record").lower()
        if record == "ad_group" or not in_ad_group:
            campaign = campaign or self._campaigns.get(campaign_id or parent_id, "")
            parent_id = ""
        parent = self._ad_groups.get(ad_group_id or parent_id, Place("", "", ad_group_id))
        ad_group = text(row, "ad_group") or parent.ad_group
        if self.is_unnamed:
            account = self._unnamed
        if (
            not self._as_campaigns
            and "campaign" not in self._columns
            and (self.is_unnamed or "advertiser" in self._columns)
        ):
            return Place("", account, ad_group)
        campaign = campaign or self._campaigns.get(campaign_id) or parent.campaign or campaign_id
        if self._as_campaigns and not account:
            account = parent.account
        return Place(account, campaign, ad_group)


def _tidy(name: str) -> str:
    """Two names that look the same are the same. `'0042` is guarded, but `'t Hoekje` is not."""
    if name.startswith(("'", '="')) and not re.match(r"'[0-9]*[^\W\d]", name):
        name = unguarded(name)
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\u00a0", " ")
