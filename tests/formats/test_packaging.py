"""Archives, joined files and cut-off files each give what the plain files give."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tracemalloc
import zipfile

import hatanaka
import ncompress
import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.base.journal import Journal
from ekfpod.formats import limits, packing
from ekfpod.formats.antex import read_antennas
from ekfpod.formats.rinex_clock import read_clocks
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.source import Source, open_source
from ekfpod.formats.sp3 import read_sp3

INPUTS = "observations.rnx", "gps.sp3", "gps.clk", "gps.atx", "spacecraft.toml"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


@pytest.fixture(scope="module")
def files(simulated):
    return {name: (simulated / name).read_bytes() for name in INPUTS}


@pytest.mark.parametrize(
    "pack",
    [
        zipped,
        lambda files: zipped(files, zipfile.ZIP_BZIP2),
        lambda files: ncompress.compress(tarred(files)),
        lambda files: lzma.compress(tarred({f"./a/{n}": c for n, c in files.items()}), preset=0),
        lambda files: tarred({"in.zip": zipped({n: gzip.compress(c) for n, c in files.items()})}),
        lambda files: zipped({f"../../{name}": content for name, content in files.items()}),
    ],
    ids=["zip", "zip of bzip2", "tar.Z", "tar.xz", "nested", "names that lead out"],
)
def test_an_archive_is_checked_like_its_files(files, simulated, tmp_path, pack):
    (path := tmp_path / "a" / "b" / "data").parent.mkdir(parents=True)
    path.write_bytes(pack(files))
    report, plain = ekfpod.check(path), ekfpod.check([simulated / n for n in sorted(INPUTS)])
    assert report["ready"]
    assert [own | {"path": ""} for own in report["files"]] == [
        own | {"path": ""} for own in plain["files"]
    ]
    assert [own for own in tmp_path.rglob("*") if own.is_file()] == [path]


def test_every_job_takes_an_archive(files, simulated, simulated_arc, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    data = {name: files[name] for name in INPUTS[:4]} | {"README": b"Hello"}
    (archive := inbox / "day.tgz").write_bytes(gzip.compress(tarred(data), 1))
    (truth := tmp_path / "truth.zip").write_bytes(
        zipped({"truth.sp3": (simulated / "truth.sp3").read_bytes()})
    )
    inputs = [archive, simulated / "spacecraft.toml"]
    solution = ekfpod.smooth(inputs, reference=truth)
    assert np.array_equal(solution.position_itrf_m, ekfpod.smooth(simulated_arc).position_itrf_m)
    navigator = ekfpod.Navigator(inputs)
    assert [navigator.step(epoch) for epoch in list(ekfpod.epochs(archive))[:20]][-1]
    ekfpod.campaign(inputs, out=tmp_path / "campaign", workers=1)
    assert list(ekfpod.stream(inputs[1:], inbox=inbox, out=tmp_path / "stream", once=True))
    for job in ("campaign", "stream"):
        assert ekfpod.compare(tmp_path / job / "orbit.sp3", truth)["rms_3d_m"] < 0.03


def test_one_file_of_several_must_be_named(files, tmp_path):
    (path := tmp_path / "two.zip").write_bytes(zipped(dict.fromkeys("ab", files["gps.sp3"])))
    with pytest.raises(ekfpod.InputError, match=r"Name it, as in .*two\.zip/a"):
        ekfpod.compare(path, path)
    assert ekfpod.compare(path / "a", path / "b")["rms_3d_m"] < 1e-6


def nested(depth):
    return zipped({"in.zip": nested(depth - 1)}) if depth else b"x"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped({"a": b"x" * 9999})[:-30], "damaged or cut off"),
        (lambda: tarred({"a": b"x" * 9999, "b": b"y"})[:5000], "damaged or cut off"),
        (lambda: zipped({"notes.txt": b"Hello"}), "no file that ekfpod reads"),
        (lambda: nested(9), "more than 4 deep"),
        (lambda: zipped(dict.fromkeys("abc", b"x\n" * (4 << 20))), "GB. Unpack it"),
        (lambda: zipped({str(n): b"" for n in range(60)}), "50 files"),
        (lambda: gzip.compress(b" " * (22 << 20), 1), "a line of more than"),
        (lambda: bz2.compress(b"\n" * (22 << 20)), "Split it"),
    ],
    ids=["cut zip", "cut tar", "no data", "deep", "large", "many", "blanks", "blank lines"],
)
def test_a_bad_package_is_named_in_bounded_memory(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "MAX_BYTES", 20 << 20)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 50)
    monkeypatch.setattr(packing, "_TRUSTED_BYTES", 1 << 20)
    monkeypatch.setattr(packing, "_PIECE_BYTES", 1 << 18)
    (tmp_path / "bad").write_bytes(content())
    ekfpod.check([])
    tracemalloc.start()
    (entry,) = ekfpod.check(tmp_path / "bad")["files"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert message in entry["error"] and peak < 10 << 20


def numbers(content):
    """Of each record, so that equal contents give equal sets."""
    if isinstance(content, list):
        return {(own.satellite, own.valid_from) for own in content}
    if hasattr(content, "observables"):
        table = np.column_stack([own.value for own in content.observables.values()])
    else:
        names = "position_m", "offset_s", "values"
        table = next(getattr(content, name) for name in names if hasattr(content, name))
    return set(table[~np.isnan(table)].tolist())


def read(reader, path, content):
    path.write_bytes(content)
    return numbers(reader(Source.open(path, journal := Journal()))), journal.warnings


@pytest.fixture(scope="module")
def samples(files, shared):
    """Each with its reader, and the pattern with which a record of it begins."""
    navigation = shared / "formats/rinex_nav"
    return {
        "RINEX 2": (read_observations, open_source(shared / "faults/clean.07o.gz").text, b" 07  3"),
        "RINEX 3": (read_observations, files["observations.rnx"], b"> "),
        "SP3": (read_sp3, files["gps.sp3"], rb"\* "),
        "clocks": (read_clocks, files["gps.clk"], b"AS G01"),
        "ANTEX": (read_antennas, files["gps.atx"], b" +START OF ANT"),
        "navigation 2": (read_navigation, (navigation / "brdc1820.10n").read_bytes(), rb".\d 10 "),
        "navigation 3": (
            read_navigation,
            open_source(navigation / "HERT00GBR_R_20240920000_01D_GN.rnx.gz").text,
            rb"G\d\d ",
        ),
    }


KINDS = "RINEX 2", "RINEX 3", "SP3", "clocks", "ANTEX", "navigation 2", "navigation 3"


def pieces(text, opening):
    """The header, and the first twelve records."""
    return re.split(b"(?m)^(?=" + opening + b")", text, maxsplit=13)[:13]


@pytest.mark.parametrize("kind", KINDS)
def test_joined_files_give_all_their_records(samples, tmp_path, kind):
    reader, text, opening = samples[kind]
    header, *records = pieces(text, opening)
    end = b"EOF\n" * (kind == "SP3")
    first, second, both = (
        header + b"".join(own) + end for own in (records[:5], records[5:], records)
    )
    joins = [first + second, second + first, first[:-1] + second]
    joins += [pack(first) + pack(second) for pack in (gzip.compress, ncompress.compress)]
    if reader == read_observations:
        packed = [hatanaka.rnx2crx(own) for own in (first, second)]
        joins += [packed[0] + packed[1], first + packed[1], packed[0] + second]
    wanted = read(reader, tmp_path / "file", both)
    for joined in joins:
        assert read(reader, tmp_path / "file", joined) == wanted


@pytest.mark.parametrize("kind", [*KINDS, "Hatanaka 1", "Hatanaka 3"])
def test_a_cut_anywhere_in_the_last_record_invents_no_number(samples, tmp_path, kind):
    reader, text, opening = samples[
        kind.replace("Hatanaka 1", "RINEX 2").replace("Hatanaka", "RINEX")
    ]
    *before, last = pieces(text, opening)
    before, whole = b"".join(before), b"".join([*before, last])
    if "Hatanaka" in kind:
        before, whole = hatanaka.rnx2crx(before), hatanaka.rnx2crx(whole)
    least, most = (read(reader, tmp_path / "file", own)[0] for own in (before, whole))
    warned = 0
    cuts = np.random.default_rng(0).integers(len(before) + 1, len(whole) - 1, 30)
    for cut in cuts:
        found, warnings = read(reader, tmp_path / "file", whole[:cut])
        assert least <= found <= most
        warned += any("cut off" in warning for warning in warnings)
    assert warned > cuts.size / 2


def test_files_that_do_not_belong_together_are_named(files, tmp_path):
    mine = files["observations.rnx"]
    for other, message in (
        (files["gps.clk"], "on a RINEX clock file"),
        (mine.replace(b"SIMULATED", b"ANOTHER  "), "several receivers"),
    ):
        (tmp_path / "joined").write_bytes(mine + other)
        assert message in ekfpod.check(tmp_path / "joined")["files"][0]["error"]


def test_a_stream_waits_for_the_rest_of_a_record(files, simulated, tmp_path):
    inbox = shutil.copytree(simulated, tmp_path / "inbox", ignore=lambda *_: ["truth.sp3"])
    (inbox / "observations.rnx").write_bytes(files["observations.rnx"][:-9])
    assert not list(ekfpod.stream([], inbox=inbox, out=tmp_path / "out", once=True))
    (inbox / "observations.rnx").write_bytes(files["observations.rnx"])
    assert list(ekfpod.stream([], inbox=inbox, out=tmp_path / "out", once=True))


def test_zeros_are_no_clocks(shared):
    inputs = [shared / "faults" / name for name in ("clean.07o.gz", "zero-clocks.sp3.gz")]
    with pytest.raises(ekfpod.InputError, match=r"zero-clocks\.sp3\.gz holds no clocks"):
        ekfpod.smooth(inputs, flight.GRACE)
    assert "without clocks" in ekfpod.check(inputs)["missing"][0]


@pytest.mark.parametrize(
    "text",
    ["a" + ".a" * 5000 + " = 1", "[arc" + '."a"' * 5000 + "]", "x = {a" + ".a" * 5000 + "=1}"],
    ids=["key", "table", "inline"],
)
def test_a_key_of_thousands_of_parts_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    assert "nested too deeply" in ekfpod.check(tmp_path / "deep.toml")["files"][0]["error"]
