"""Files as people have them: each gives the clean files' orbit, or a message with the cause."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import ekfpod
from benchmarks import fuzz
from ekfpod.earth.frames import interpolate_orbit
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import format_sp3, read_sp3

OBSERVATIONS, ORBITS, CLOCKS, ANTENNAS = "observations.rnx", "gps.sp3", "gps.clk", "gps.atx"
EPOCH = re.compile(r"^(?=> )", re.MULTILINE)


@pytest.fixture(scope="module")
def clean(simulate):
    folder = simulate(settings={"arc.end": "2020-06-01T01:40"})
    return folder, ekfpod.smooth(folder)


@pytest.fixture
def changed(clean, tmp_path):
    """Runs with some files rewritten. Gives the solution, and its distance from the clean one."""

    def run(changes):
        folder = shutil.copytree(clean[0], tmp_path / "My data, été")
        for name, change in changes.items():
            new = change(text := (folder / name).read_text())
            assert new != text
            (folder / name).write_bytes(new if isinstance(new, bytes) else new.encode())
        solution = ekfpod.smooth(folder)
        assert solution.time_gps.size == clean[1].time_gps.size
        return solution, np.abs(solution.position_itrf_m - clean[1].position_itrf_m).max()

    return run


def labelled(content, label):
    return f"{content:60}{label}\n"


def in_header(text, *lines):
    end = labelled("", "END OF HEADER")
    return text.replace(end, "".join(lines) + end)


def at_epochs(text, change):
    header, *epochs = EPOCH.split(text)
    return header + "".join(change(epochs))


def as_version_2(text, names=("C1", "L1", "S1", "P1", "P2", "L2"), letter="G", offset=""):
    lines = [
        labelled("     2.20           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        labelled("SIMULATED", "MARKER NAME"),
        labelled(f"{len(names):6}" + "".join(f"{n:>6}" for n in names), "# / TYPES OF OBSERV"),
        labelled("", "END OF HEADER"),
    ]
    for epoch in EPOCH.split(text)[1:]:
        head, *records = epoch.splitlines()
        listed = "".join(f"{letter}{int(record[1:3]):2}" for record in records)
        lines.append(f" {head[4:35]}{listed:36}{offset}\n")
        for record in records:
            fields = record[3:].ljust(96) + f"{17:14.3f}  " * (len(names) - 6)
            lines += [fields[:80].rstrip() + "\n", fields[80:].rstrip() + "\n"]
    return "".join(lines)


def with_strength(text, change):
    return re.sub(r"(?m)^(G\d\d.{32})(.{14})", lambda m: f"{m[1]}{change(float(m[2])):14.3f}", text)


def with_types_swapped_halfway(epochs):
    event = f">{'4':>31}  1\n" + labelled("G    6 L1C C1C S1C C1W C2W L2W", "SYS / # / OBS TYPES")
    later = [re.sub(r"(?m)^(G\d\d)(.{16})(.{16})", r"\1\3\2", epoch) for epoch in epochs[90:]]
    return [*epochs[:90], event, *later]


def with_scaled_code(text):
    scaled = re.sub(r"(?m)^(G\d\d.{48})(.{14})", lambda m: f"{m[1]}{10 * float(m[2]):14.3f}", text)
    return in_header(scaled, labelled("G   10   1 C1W", "SYS / SCALE FACTOR"))


def in_time_system(text, name, later_s):
    def shifted(match):
        fields = match[1].split()
        stamp = np.datetime64("{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}".format(*fields), "s") + later_s
        return f"*  {stamp.item():%Y %m %d %H %M %S}.00000000"

    return re.sub(r"(?m)^\* (.*)", shifted, text).replace("cc GPS", f"cc {name}")


def with_many_satellites(text):
    more = "".join(
        f"P{s}{n:02}{2e4:14.6f}{1e4:14.6f}{n:14.6f}{1:14.6f}\n" for s in "RCJ" for n in range(1, 40)
    )
    return re.sub(r"(?m)^(?=PG01)", more, text)


def with_seven_decimals(text):
    def record(match):
        return match[1] + "".join(f"{float(match[2][at : at + 14]):14.7f}" for at in (0, 14, 28))

    return re.sub(r"(?m)^(PG\d\d)(.{42})", record, text)


def as_clock_version(text, version):
    if version == "3.04":
        text = re.sub(r"(?m)^(AS G\d\d) ", r"\1      ", text)
        return re.sub(r"(?m)^(.{60})(?=[A-Z#][A-Z /#]+$)", r"\1     ", text).replace(
            "     3.00           CLOCK DATA", "3.04                 C        "
        )
    return re.sub(r"(?m)^(AS .{31})  1(.*)", r"\1  2\2  0.100000000000E-10", text).replace(
        "3.00", version, 1
    )


SAME = {
    "version 2": (OBSERVATIONS, as_version_2),
    "blank system letter": (OBSERVATIONS, lambda t: as_version_2(t, letter=" ")),
    "blank system letter in version 3": (
        OBSERVATIONS,
        lambda t: re.sub(r"(?m)^G(\d\d )", r" \1", t),
    ),
    "LA, SA and unknown types": (
        OBSERVATIONS,
        lambda t: as_version_2(t, ("C1", "LA", "SA", "P1", "P2", "L2", "T9", "LB")),
    ),
    "clock offset in version 2": (OBSERVATIONS, lambda t: as_version_2(t, offset=" -.000123456")),
    "clock offset not applied": (
        OBSERVATIONS,
        lambda t: re.sub(r"(?m)^(> .*)", r"\1      -0.000123456789", t),
    ),
    "clock offset applied": (
        OBSERVATIONS,
        lambda t: in_header(
            re.sub(r"(?m)^(> .*)", r"\1      -0.000123456789", t),
            labelled("     1", "RCV CLOCK OFFS APPL"),
        ),
    ),
    "strength as a voltage ratio": (
        OBSERVATIONS,
        lambda t: with_strength(t, lambda s: 10 ** (s / 20)),
    ),
    "strength as an index": (OBSERVATIONS, lambda t: with_strength(t, lambda s: s // 6)),
    "event without a date": (
        OBSERVATIONS,
        lambda t: at_epochs(
            t,
            lambda e: [
                *e[:9],
                f">{'4':>31}  1\n",
                labelled("> G01", "COMMENT"),
                f">{'5':>31}  0\n",
                *e[9:],
            ],
        ),
    ),
    "types change": (OBSERVATIONS, lambda t: at_epochs(t, with_types_swapped_halfway)),
    "scale factor": (OBSERVATIONS, with_scaled_code),
    "repeated epochs": (OBSERVATIONS, lambda t: at_epochs(t, lambda e: e[:50] + e[40:])),
    "unordered epochs": (OBSERVATIONS, lambda t: at_epochs(t, lambda e: e[1::2] + e[::2])),
    "over 99 satellites": (ORBITS, with_many_satellites),
    "seven decimals": (ORBITS, with_seven_decimals),
    "UTC": (ORBITS, lambda t: in_time_system(t, "UTC", -18)),
    "TAI": (ORBITS, lambda t: in_time_system(t, "TAI", 19)),
    "no EOF": (ORBITS, lambda t: t.removesuffix("\nEOF\n")),
    "999999 clocks": (ORBITS, lambda t: re.sub(r"(?m)^(PG.{44}).{14}", r"\1 999999.999999", t)),
    "clock 2.00": (CLOCKS, lambda t: as_clock_version(t, "2.00")),
    "clock 3.04": (CLOCKS, lambda t: as_clock_version(t, "3.04")),
}


@pytest.mark.parametrize("case", SAME)
def test_another_way_to_write_the_same_gives_the_same_orbit(changed, case):
    assert changed(dict([SAME[case]]))[1] < 1e-4


def with_remark(text):
    return text.replace("Simulated by ekfpod", "Simulé à Besançon  ") + "\n"


TEXTS = {
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CRLF twice over": lambda t: t.replace("\n", "\r\r\n"),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "Latin-1": lambda t: (with_remark(t) if "ekfpod" in t else t + "# m²").encode("latin-1"),
    "UTF-8": with_remark,
    "UTF-16": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda t: t.encode("utf-16-be"),
    "trimmed": lambda t: re.sub(r" +\n", "\n", t).rstrip(),
    "padded": lambda t: "".join(f"{line:130}\n" for line in t.splitlines()),
    "blank lines": lambda t: "\n" + t.replace("\n", "\n\n") + "  \n",
}


@pytest.mark.parametrize("case", TEXTS)
def test_any_text_file_may_be_saved_in_any_way(changed, case):
    names = OBSERVATIONS, ORBITS, CLOCKS, ANTENNAS, "spacecraft.toml"
    assert changed(dict.fromkeys(names, TEXTS[case]))[1] < 1e-6


def test_files_may_have_any_name(clean, tmp_path):
    for name, other in {
        OBSERVATIONS: "A.SP3",
        ORBITS: "b c",
        CLOCKS: "X.TXT",
        ANTENNAS: "é.rnx",
        "spacecraft.toml": "S.TOML",
    }.items():
        shutil.copy(clean[0] / name, tmp_path / other)
    np.testing.assert_equal(ekfpod.smooth(tmp_path).position_itrf_m, clean[1].position_itrf_m)


@pytest.mark.parametrize(
    "record", ["", "PG{}" + 3 * f"{0:14.6f}" + " 999999.999999\n"], ids=["left out", "zeros"]
)
def test_a_bad_orbit_node_loses_only_the_two_intervals_beside_it(changed, clean, record):
    table = clean[1].measurements
    name = table["satellite"][table["epoch"] == 90][0]
    pattern = rf"(?s)(\*  2020  6  1  0 45 .*?)P{name}[^\n]*\n"
    solution, apart_m = changed(
        {ORBITS: lambda t: re.sub(pattern, r"\g<1>" + record.format(name[1:]), t, count=1)}
    )
    lost = solution.measurements["phase_status"] == 2
    assert set(solution.measurements["satellite"][lost]) == {name}
    assert (
        60
        < solution.measurements["epoch"][lost].min()
        <= solution.measurements["epoch"][lost].max()
        < 120
    )
    assert any(name in warning for warning in solution.summary["warnings"])
    assert apart_m < 0.01


def test_orbit_epochs_may_lie_off_the_whole_second(clean, changed):
    orbits = read_sp3(open_source(clean[0] / ORBITS))
    nodes_s = 900.0 * np.arange(orbits.time.size)
    for own in orbits.position_m.transpose(1, 0, 2):
        own[:] = interpolate_orbit(nodes_s, own, nodes_s + 0.25, 1.0)[:, :3]
    text = format_sp3(orbits, []).replace(" 0.00000000", " 0.25000000")
    assert changed({ORBITS: lambda _: text})[1] < 0.003  # SP3 rounds to the millimetre


def test_scattered_missing_epochs_cost_little(changed):
    kept = np.random.default_rng(0).random(300) > 0.15
    solution, apart_m = changed(
        {
            OBSERVATIONS: lambda t: at_epochs(
                t, lambda e: [e[0], *np.array(e[1:-1])[kept[: len(e) - 2]], e[-1]]
            )
        }
    )
    assert solution.summary["epochs_tracked"] < 185
    assert apart_m < 0.01


def test_a_last_record_cut_short_is_left_out_with_its_line(clean, tmp_path):
    (tmp_path / "cut").write_bytes((clean[0] / OBSERVATIONS).read_bytes()[:-9])
    whole, cut = ekfpod.check([clean[0] / OBSERVATIONS, tmp_path / "cut"])["files"]
    assert cut["epochs"] == whole["epochs"] - 1
    assert re.match(r"cut is cut off inside the record on line \d+", cut["warnings"][0])


def test_a_satellite_that_antex_lacks_is_dropped_by_name(changed, clean):
    name = clean[1].measurements["satellite"][0]
    solution, apart_m = changed({ANTENNAS: lambda t: t.replace(f"    {name}     ", "    R01     ")})
    assert solution.summary["rejected"]["no_antenna"]
    assert any(f"Dropped {name}: the ANTEX" in text for text in solution.summary["warnings"])
    assert apart_m < 0.02


def test_an_antex_of_another_model_than_the_products_is_named(changed):
    code = labelled("IGS14_2178", "SINEX CODE")
    solution, _ = changed(
        {
            ORBITS: lambda t: t.replace("/*\n", "/* PCV:IGS20_2290\n", 1),
            ANTENNAS: lambda t: t.replace("VALID FROM\n", "VALID FROM\n" + code),
        }
    )
    (warning,) = solution.summary["warnings"]
    assert "igs20.atx" in warning and "igs14.atx" in warning


def test_a_midnight_epoch_needs_no_products_of_the_day_before(changed, clean):
    solution, apart_m = changed(
        {
            ORBITS: lambda t: re.sub(
                r"(?s)\*  2020  5 31.*?(?=\*  2020  6)", "", t, count=1
            ).replace("EOF", "EOF ")
        }
    )
    assert (
        solution.measurements["phase_status"][solution.measurements["epoch"] == 0] == 0
    ).sum() > 5
    assert apart_m < 0.02


def test_an_arc_may_cross_a_week_a_year_and_a_leap_second(simulate, tmp_path):
    folder = simulate(
        settings={
            "arc.start": "2016-12-31T23:00",
            "arc.end": "2017-01-01T01:00",
            "arc.step_s": 17 / 2,
        }
    )
    solution = ekfpod.smooth(folder, {"arc.step_s": 8.5}, reference=folder / "truth.sp3")
    assert solution.summary["reference"]["rms_3d_m"] < 0.02
    assert not solution.summary["manoeuvres"]
    # UT1 has no leap, so the Earth turns evenly under the orbit.
    assert np.abs(np.diff(solution.position_itrf_m, 6, axis=0)).max() < 0.01
    ekfpod.export(solution, tmp_path / "utc.oem", {"output.time_system": "UTC"})
    assert ekfpod.compare(tmp_path / "utc.oem", solution)["max_3d_m"] < 2e-4


@pytest.mark.parametrize(
    "text",
    [
        'inputs = ["new\\tracking"]\n[arc]\nend = 2020-06-01T01:00:00\nstep_s = 60',
        "inputs = ['new\\tracking']\narc.end = '2020-06-01 01:00'\narc.step_s = 60.0",
        'inputs = ".\\\\new\\\\tracking\\\\"\n[arc]\nend = 2020-06-01 00:30:00\nstart = 2020-06-01',
        'inputs = ["new\\tracking\\"]\narc = { end = "2020-06-01T01:00:00", step_s = 60 }',
    ],
)
def test_scenarios_as_people_type_them(clean, tmp_path, text):
    shutil.copytree(clean[0], tmp_path / "new" / "tracking")
    (tmp_path / "mine.toml").write_text(text)
    assert ekfpod.smooth(tmp_path / "mine.toml").time_gps.size == 61


def test_a_short_seeded_fuzz_of_every_reader_finds_no_fault(shared):
    command = [sys.executable, "-m", "benchmarks.fuzz", "60"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=fuzz.SAMPLES[-1].parents[1])
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\d{3,} read, \d{3,} refused, 0 faults", done.stdout)
