"""Internal. An advice as a switching sheet: CSV for a spreadsheet, or a page to print. Users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from algorithms.model import Action, Advice
from algorithms.model.errors import name_some
from algorithms.model.fields import label

_COLUMNS = (
    "step",
    "action",
    "device",
    "setting",
    "current_a",
    "loss_kw",
    "v_min_pu",
    "unserved_kw",
    "may_stop",
    "note",
    "done_at",
    "done_by",
    "name",
)
# Where the list separator is a semicolon or a tab, a spreadsheet starts a cell there, whatever our quotation marks.
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])""")
_SIGNED = '<td class="blank"></td><td class="blank"></td>'
_WAY_BACK = "The way back, after the work"
STYLE = """
body { font: 11pt/1.4 system-ui, sans-serif; color: #000; background: #fff; margin: 1.5rem; }
h1 { font-size: 16pt; margin: 0 0 .4rem; }
h2 { font-size: 12pt; margin: 0; }
ul { margin: .2rem 0; }
table { border-collapse: collapse; width: 100%; margin: 1rem 0; }
th, td { border: 1px solid #777; padding: .35rem .5rem; text-align: left; vertical-align: top; }
td.number { text-align: right; font-variant-numeric: tabular-nums; }
td.blank { width: 4.5rem; }
tr { break-inside: avoid; }
tr.stop td { border-bottom: 2px solid #000; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem; margin: 0; }
dd { margin: 0; }
.void { border: 3px solid #000; padding: .5rem; font-weight: bold; }
@page { size: landscape; margin: 12mm; }
"""


def as_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return _BEFORE_FORMULA.sub("'", text)


def _note(action: Action) -> str:
    notes = ["INTERRUPTS SUPPLY."] * action.interruption + ([action.check] if action.check else [])
    if loop := action.loop:
        loading = "" if loop.max_loading_pct is None else f", highest loading {loop.max_loading_pct:.0f} %"
        notes.append(f"Closes a loop: {loop.voltage_pu:.3f} pu and {loop.angle_deg:.1f} degrees across it{loading}.")
    return " ".join(notes + ["Go straight on to the next step."] * (not action.may_stop))


def _void(advice: Advice) -> str:
    if advice.state == "carried_out" and advice.return_actions:
        return "The outage has been carried out. Do not repeat its steps."
    if advice.state in ("noted", "proposed", "accepted"):
        return ""
    return f"Do not carry out: this advice is {advice.state.replace('_', ' ')}. {advice.state_reason}"


def _standing(advice: Advice) -> str:
    lines = list(map(str, advice.standing_violations))
    if allowed := advice.beyond_normal_limits:
        lines.append(f"under the normal limits, {name_some(map(str, allowed), most=3)}")
    items = "".join(f"<li>{escape(line)}.</li>" for line in lines)
    return items and f"<h2>Standing violations, which this advice does not clear</h2><ul>{items}</ul>"


def _duties(advice: Advice) -> list[tuple[str, str, str]]:
    """What a planned outage asks for besides switching: an action, and its device's id and name."""
    if (
        not (outage := advice.outage)
        or advice.status == "withheld"
        or (advice.status == "infeasible" and not advice.actions)
    ):
        return []
    duties = (
        ("lock and tag", "switch", outage.isolating),
        ("disconnect and lock generator", "generator", outage.generators),
    )
    return [(duty, each, advice.names.get(element, {}).get(each, "")) for duty, element, ids in duties for each in ids]


def _csv_row(action: Action, step: str, note: str) -> tuple[str, ...]:
    figures = (
        f"{action.current_a:.1f}",
        f"{action.loss_kw:.3f}",
        f"{action.v_min_pu:.4f}",
        f"{action.unserved_kw:.1f}",
    )
    may_stop = "yes" if action.may_stop else "no"
    device, setting, note, name = map(as_cell, (action.device, action.setting, note.strip(), action.name or ""))
    return (step, action.kind, device, setting, *figures, may_stop, note, "", "", name)


def sheet_csv(advice: Advice) -> bytes:
    """With a byte-order mark, without which Excel misreads anything but ASCII."""
    text, void = io.StringIO(), _void(advice)
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    writer.writerows(_csv_row(each, str(each.step), f"{void} {_note(each)}") for each in advice.actions)
    blanks = [""] * (len(_COLUMNS) - 4)
    writer.writerows(("", duty, as_cell(device), *blanks, as_cell(name)) for duty, device, name in _duties(advice))
    writer.writerows(_csv_row(each, f"R{each.step}", f"{_WAY_BACK}. {_note(each)}") for each in advice.return_actions)
    return text.getvalue().encode("utf-8-sig")


def _table(heads: Sequence[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{each}</th>" for each in (*heads, "Time", "Initials"))
    return "\n".join((f"<table><thead><tr>{head}</tr></thead><tbody>", *rows, "</tbody></table>"))


def _step_table(actions: Sequence[Action], prefix: str = "") -> str:
    rows = (
        f'<tr class="{"stop" * each.may_stop}"><td class="number">{prefix}{each.step}</td><td>{escape(str(each))}</td>'
        + "".join(
            f'<td class="number">{value}</td>'
            for value in (f"{each.current_a:,.1f}", f"{each.loss_kw:,.1f}", f"{each.v_min_pu:.4f}")
        )
        + f"<td>{escape(_note(each))}</td>{_SIGNED}</tr>"
        for each in actions
    )
    return _table(("Step", "Action", "Current, A", "Loss, kW", "Lowest, pu", "Note"), rows)


def _order_sections(advice: Advice) -> Iterator[str]:
    if duties := _duties(advice):
        rows = (f"<tr><td>{duty} {escape(label(each, name))}</td>{_SIGNED}</tr>" for duty, each, name in duties)
        yield f"<h2>Before work begins</h2>{_table(('Action',), rows)}"
    if advice.outage and (off := advice.outage.stays_off):
        loads = ", ".join(advice.label("load", each.load) for each in off)
        yield f"<h2>Without supply during the work</h2><p>Loads {escape(loads)}.</p>"
    if advice.return_actions:
        yield f"<h2>{_WAY_BACK}</h2><p>It is checked at the present load.</p>{_step_table(advice.return_actions, 'R')}"
    if advice.to_normal and (left := advice.to_normal.stays_off_normal):
        items = "".join(f"<li>{escape(f'{each}. {each.why}')}</li>" for each in left)
        yield f"<h2>Stays off normal</h2><ul>{items}</ul>"


def sheet_page(advice: Advice) -> bytes:
    data = advice.data
    facts = {
        "Advice": f"{advice.id}, revision {advice.revision}",
        "Issued": f"{advice.created_at:%Y-%m-%d %H:%M:%S} UTC",
        "Valid until": f"{advice.expires_at:%Y-%m-%d %H:%M:%S} UTC, unless a switch, a tag or the model changes",
        "State": advice.state.replace("_", " ") + (f" by {advice.decided_by}" if advice.decided_by else ""),
        "Data": "none live"
        if data.age_s is None
        else f"{data.age_s:.0f} s old, covering {data.coverage_pct:.0f} % of the load",
    }
    facts |= {"Protection": advice.protection.statement} if advice.protection else {}
    title = escape(f"Switching sheet: {advice.network}")
    parts = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{STYLE}</style>',
        f"<h1>{title}</h1>",
        f'<p class="void">{escape(_void(advice))}</p>' if _void(advice) else "",
        f"<p>{escape(advice.reason)}</p><dl>",
        *(f"<dt>{name}</dt><dd>{escape(value)}</dd>" for name, value in facts.items()),
        "</dl>",
        _step_table(advice.actions),
        *_order_sections(advice),
        _standing(advice),
        *(f"<p>Note: {escape(warning)}</p>" for warning in advice.warnings),
        "<p>You may stop at any heavy line. Checked by ______________ &emsp; Authorised by ______________</p></html>",
    )
    return "\n".join(parts).encode()
