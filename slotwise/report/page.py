"""The report as one HTML file that fetches nothing.

Ids are anyone's text. The template escapes all of it, none reaches the script, and the page's
content security policy lets no other script run.
"""

import base64
import hashlib
import heapq
from importlib.resources import files

import jinja2

from slotwise.report import charts, wording
from slotwise.report.figures import Figures
from slotwise.report.spreadsheet import Sheets
from slotwise.report.sums import per
from streams.messages.reasons import counted

MAX_TABLE_ROWS = 1000
MAX_CREDIT_ROWS = 8
# The last of a budget often stays unspent, for it would not cover a click.
NEARLY_SPENT = 0.95
REASONS = {
    "cap": "Past budgets",
    "repeat_click": "Repeated clicks",
    "return": "Returns",
    "refund": "Refunds",
}


def template(source: str) -> jinja2.Template:
    """One that has the report's filters and `style`, and can use its frame and its plot."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        money=wording.money,
        whole=wording.whole,
        percent=wording.percent,
        duration=wording.duration,
        times=wording.times,
        per=per,
    )
    return environment.from_string(source, {"style": _asset("page.css")})


def render_page(figures: Figures, title: str, currency: str, sheets: Sheets) -> str:
    script, timeline = _asset("page.js"), figures.timeline
    listed, unlisted = figures.advertisers[:MAX_TABLE_ROWS], figures.advertisers[MAX_TABLE_ROWS:]
    usages = [usage.share for account in figures.advertisers if (usage := account.usage)]
    credited = [account for account in figures.advertisers if account.credited_micros]
    return template(_asset("page.html")).render(
        title=title,
        currency=currency,
        sheets=sheets,
        reasons=[(each, label) for each, label in REASONS.items() if each in figures.by_reason],
        campaigns=figures.campaigns[:MAX_TABLE_ROWS],
        products=figures.products[:MAX_TABLE_ROWS],
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        dash=wording.DASH,
        counted=counted,
        period=(wording.days if figures.from_history else wording.span)(
            timeline, timeline.first, timeline.last
        ),
        figures=figures,
        revenue_chart=charts.revenue_chart(figures),
        fill_chart=charts.fill_chart(figures),
        calibration_chart=charts.calibration_chart(figures),
        pacings=[(pacing, charts.pacing_chart(pacing, timeline)) for pacing in figures.pacings],
        dearest_micros=max(
            (s.average_charge_micros or 0 for s in figures.by_slot.values()), default=0
        ),
        billed=sum(account.charged_micros > 0 for account in figures.advertisers),
        budgeted=len(usages),
        nearly_spent=NEARLY_SPENT,
        spent_out=sum(share >= NEARLY_SPENT for share in usages),
        listed=listed,
        unlisted=len(unlisted),
        unlisted_micros=sum(account.revenue_micros for account in unlisted),
        credited=len(credited),
        most_credited=heapq.nlargest(MAX_CREDIT_ROWS, credited, key=lambda a: a.credited_micros),
    )


def _asset(name: str) -> str:
    return (files("slotwise.report") / name).read_text(encoding="utf-8")
