import base64
import io
import json
import re
import tracemalloc
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

from evencell.errors import InputError, LinkError
from evencell_hil.bench import run_scenario
from evencell_hil.report import write_report
from evencell_hil.report.results import SLICES, read_results
from evencell_hil.scenario import make_scenario

MARKUP = """</title><script>alert("µ")</script><img src='x'> &amp;"""
SCENARIO = {
    "policy": "published",
    "duration_s": 120,
    "sample_period_ms": 1000,
    "pack": {"cells_per_module": 4, "initial_ocv_v": [3.5, 3.9, 3.7, 3.6]},
}


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def run(folder, target="cpython", **keys):
    run_scenario(make_scenario(SCENARIO | keys), target, out=folder)
    return Page(folder)


def amend(folder, **figures):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | figures))


def test_a_failed_run_shows_its_fault_and_the_unmet_expectation(tmp_path):
    fault = {"at_s": 30, "kind": "open-tap", "cell": 3}
    page = run(tmp_path, fault=[fault], expect={"outcome": "balanced", "max_true_spread_mv": 500})
    assert re.search(r"Failed\|Stopped by a fault .* 1 fault, 1 of 2 expectations met", page.text)
    assert "fault|open-tap tap 3" in page.text
    assert "outcome|balanced|fault|not met" in page.text


def test_a_warning_is_shown_and_fails_nothing(tmp_path):
    page = run(tmp_path, duration_s=10, fault=[{"at_s": 3, "kind": "overtemperature", "value": 44.5}])
    assert re.search(r"Passed\|.* no faults, 1 warning", page.text)
    assert "warning|high-temperature module 1 44 C" in page.text


def test_the_timeline_shows_which_cell_gives_and_which_receives(tmp_path):
    page = run(tmp_path)
    (source,) = (attributes["href"] for tag, attributes in page.tags if tag == "image")
    pixels = imread(io.BytesIO(base64.b64decode(source.partition(",")[2])))
    fourth, third, second, first = pixels[:, SLICES // 2]
    assert first[3] == third[3] == 0
    assert second[0] > second[2]
    assert fourth[2] > fourth[0]
    assert min(second[3], fourth[3]) > 0.8
    assert "Passed" in page.texts


def test_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    page = run(tmp_path, description=MARKUP, command=[{"at_s": 1, "line": "<script>"}])
    assert MARKUP in page.text
    assert "command: <script>: error" in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "img", "link"}
    links = [
        value for _, attributes in page.tags for key, value in attributes.items() if key in ("href", "src")
    ]
    assert {link.partition(":")[0] for link in links} == {"data"}


def test_the_bound_stands_beside_the_achieved_time(tmp_path):
    run(tmp_path)
    amend(tmp_path, balanced_at_s=110, time_bound_s=100)
    write_report(tmp_path)
    assert "Time to balance|1 min 50 s|bound 1 min 40 s; ratio 1.10" in Page(tmp_path).text


def test_a_run_that_never_began_has_a_report_with_the_cause(tmp_path):
    with pytest.raises(LinkError):
        run(tmp_path, target=str(tmp_path / "no-port"))
    assert re.search(r"Failed\|The run broke off after 0 s: .*no-port does not exist", Page(tmp_path).text)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"summary\.json"):
        write_report(tmp_path)


def lengthen(folder, count):
    """A noisy trace of `count` rows, with 0.5 A into cell 1 and one spike in its voltage."""
    header = (folder / "trace.csv").read_text().partition("\n")[0]
    rows = np.random.default_rng(0).uniform(3.6, 3.7, (count, len(header.split(","))))
    rows[:, 0], rows[:, 5], rows[count // 3, 4] = 10 * np.arange(count), 0.5, 4.4
    np.savetxt(folder / "trace.csv", rows, "%.3f", ",", header=header, comments="")
    events = "".join(f"{time_s},selection,cell 1\n" for time_s in rows[:, 0])
    (folder / "events.csv").write_text(f"time_s,kind,detail\n{events}")
    amend(folder, time_s=rows[-1, 0])
    return rows


def test_thinning_keeps_spikes_ends_and_charge(tmp_path):
    run(tmp_path, duration_s=5)
    rows = lengthen(tmp_path, 25_000)
    results = read_results(tmp_path)
    trace = results.trace
    assert len(trace.time_s) <= 2 * SLICES + 4
    assert trace.terminal_v.max() == 4.4
    assert trace.ocv_v[[0, -1], 0] == pytest.approx(rows[[0, -1], 2], abs=1e-3)
    assert trace.charge_as[:, 0] == pytest.approx(0.5 * trace.time_s)
    assert (results.selections.count, results.selections.last[-1].time_s) == (25_000, rows[-1, 0])


def test_memory_and_size_do_not_grow_with_the_run(tmp_path):
    run(tmp_path, duration_s=5)
    costs = []
    for count in (25_000, 75_000):
        lengthen(tmp_path, count)
        tracemalloc.start()
        size = write_report(tmp_path).stat().st_size
        costs.append((tracemalloc.get_traced_memory()[1], size))
        tracemalloc.stop()
    assert (np.array(costs[1]) < 1.2 * np.array(costs[0])).all()
    assert "74,800 more in events.csv" in Page(tmp_path).texts
