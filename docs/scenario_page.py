"""Writes scenario.md from the declarations in ekfpod/scenario/sections."""

import json
from pathlib import Path

from ekfpod.scenario.options import Section
from ekfpod.scenario.sections.commands import Flown, Member
from ekfpod.scenario.sections.simulation import Partner
from ekfpod.scenario.sections.spacecraft import Manoeuvre, Plate
from ekfpod.scenario.settings import Settings

PAGE = Path(__file__).with_name("scenario.md")

TABLES = {
    "[[spacecraft.plates]]": Plate,
    "[[manoeuvres]]": Manoeuvre,
    "[[formation.satellites]]": Member,
    "[[campaign.satellites]]": Flown,
    "[[simulation.partners]]": Partner,
}

INTRODUCTION = """\
# Scenario keys

<!-- Made by `make docs` from ekfpod/scenario/sections. -->

A scenario is a TOML file that you give as an input, like a data file. In a folder, every `*.toml`
file with ekfpod's keys is read. Later scenarios override earlier ones, a scenario overrides those
that it lists in `inputs`, and `--set KEY=VALUE` overrides all of them. A `--set` value is read as
TOML if possible, and otherwise as a string.

Paths are relative to the scenario, and may use `$NAME`, `${NAME}` or `${NAME:-default}`. Times are
in GPS time, as TOML dates or ISO strings without a zone. Where a sigma or a correlation time has
three components, one number sets all three. A default of `auto` is estimated from the data, unless
the key says otherwise.

```toml
inputs = ["day080", "${PRODUCTS:-products}/igs05.atx"]

[spacecraft]
preset = "grace"

[[manoeuvres]]
start = 2007-03-21T14:00:00
end = 2007-03-21T14:01:00
```
"""


def table(section: type[Section]) -> list[str]:
    lines = ["| key | default | unit | meaning |", "|---|---|---|---|"]
    for name, field in section.model_fields.items():
        if field.description:
            if field.is_required():
                default = "required"
            elif field.default is None:
                default = "`auto`" if "`auto`" in field.description else "unset"
            else:
                default = f"`{json.dumps(field.default)}`"
            unit = field.json_schema_extra["unit"]
            lines.append(f"| `{name}` | {default} | {unit} | {field.description} |")
    return lines


def render() -> str:
    sections = {
        f"[{name}]": field.annotation
        for name, field in Settings.model_fields.items()
        if not field.description
    }
    lines = [INTRODUCTION, "## Top level", "", *table(Settings)]
    for title, section in (sections | TABLES).items():
        lines += ["", f"## `{title}`", "", section.__doc__, "", *table(section)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render())
