from html.parser import HTMLParser

import pytest
from typer.testing import CliRunner

import ekfpod
from ekfpod.ui.cli.commands import app

MARKUP = '<script>x</script><img src=y>"&amp; $a^$ {{7*7}}'
HEADINGS = ["Orbit", "Ground track", "Attitude and antenna", "Tracking", "Rejections", "Residuals"]
HEADINGS += ["Receiver clock", "Ambiguities", "Accelerations", "Sigma"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data))

    def of(self, tag):
        return [text for own, text in self.texts if own == tag]


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def test_the_page_stands_alone_in_order_and_a_marker_stays_text(simulate, tmp_path):
    data = simulate(marker=MARKUP)
    solution = ekfpod.smooth(data, reference=data / "truth.sp3", out=tmp_path)
    result = report(tmp_path / "states.h5", "--out", tmp_path / "new" / "day.html")
    assert result.exit_code == 0, result.stderr
    page = Page((tmp_path / "new" / "day.html").read_text())
    assert page.of("h1")[0].startswith(MARKUP)
    assert page.of("p")[0].startswith("Verdict: good. The orbit fits the data")
    assert page.of("h2") == [*HEADINGS, "Comparison", "Record"]
    assert len(page.links) == 13
    assert all(link.startswith("data:image/png") for link in page.links)
    in_notebook = Page(solution._repr_html_())
    assert "".join(text for _, text in in_notebook.texts).startswith(MARKUP)
    assert "script" not in page.tags + in_notebook.tags


@pytest.mark.parametrize(
    ("job", "settings", "says"),
    [
        ("filter", {"measurements.mode": "code"}, "A forward run has nothing"),
        ("batch", {"dynamics.strategy": "kinematic"}, "A kinematic orbit has no empirical"),
    ],
)
def test_a_missing_figure_says_why(simulate, tmp_path, job, settings, says):
    data = simulate(gaps=[["2020-06-01T01:00", "2020-06-01T01:30"]])
    ekfpod.report(getattr(ekfpod, job)(data, settings), tmp_path / "day.html")
    page = Page((tmp_path / "day.html").read_text())
    assert page.of("h2") == [*HEADINGS, "Record"]
    assert any(text.startswith(says) for text in page.of("p"))


def test_a_failed_run_is_called_one_first_and_no_other_file_is_overwritten(
    simulated_arc, white_errors, tmp_path
):
    with pytest.raises(ekfpod.SolutionError):
        ekfpod.smooth(
            simulated_arc, white_errors | {"measurements.phase_sigma_m": 1e-4}, out=tmp_path
        )
    log = tmp_path / "failed" / "states.h5"
    assert report(log, "--out", log).exit_code == 2
    assert report(tmp_path / "failed" / "summary.json", "--out", tmp_path / "x.html").exit_code == 2
    assert report(log, "--out", tmp_path / "day.html").exit_code == 0
    assert Page((tmp_path / "day.html").read_text()).of("p")[0].endswith("Do not use it.")
