import html
import json
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from trial_tables import drawn, target

import unitselect as us
from unitselect import report
from unitselect._results.result import view_of
from unitselect._results.views.policy_rules import grouped_rules, response_mixes

HOSTILE = '<script>alert("x")</script>&amp;{{ 7*7 }}\u202e\x01'
NAME = "<img src=x>"
LONG = "W" * 90
UNITS = [NAME, "size"]
BENEFIT = us.benefit(("X", 1), outcome=("Y", 1), payoffs=(45, -15, -10, -60))
KINDS = ("bounds", "policy", "select", "target")


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(0)
    group, x, size = rng.integers(0, 3, 6000), rng.integers(0, 2, 6000), rng.integers(0, 2, 6000)
    y = rng.random(6000) < 0.1 + x * (0.8 - 0.3 * group - 0.1 * size)
    data = pd.DataFrame({NAME: np.array([HOSTILE, LONG, "plain"])[group], "size": size, "X": x, "Y": y})
    model = us.fit(data, [(name, "Y") for name in (*UNITS, "X")], coupling="independent")
    return {
        "bounds": us.bounds(data, BENEFIT, UNITS),
        "policy": us.policy(model, BENEFIT, UNITS, budget=0.4, split=True),
        "select": us.select(model, BENEFIT, UNITS, top=6),
        "target": us.target(data, BENEFIT, depth=2),
    }


def page_of(result, tmp_path):
    report.write_report(result, tmp_path / "page.html")
    return (tmp_path / "page.html").read_text(encoding="utf-8")


class Outline(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_stands_alone_and_labels_stay_text(results, tmp_path, kind):
    page = page_of(results[kind], tmp_path)
    outline = Outline(page)
    assert not outline.tags & {"script", "img", "link", "iframe"}
    assert not outline.attributes & {"src", "href"}
    assert not re.search(r"url\(|@import|[\u202e\x01]", page)
    for text in (HOSTILE[:-2], NAME, *results[kind].assumptions):
        assert text in outline.text


def test_the_page_has_the_results_figures(results, tmp_path):
    assert f"treat the 40% who are picked by 2 rules, for a gain of {results['policy'].gain:.3g}" in page_of(
        results["policy"], tmp_path
    )
    assert f"Responder: {100 * results['select'].best.mix['responder']:.1f}%" in page_of(
        results["select"], tmp_path
    )
    badges = re.findall(r'class="badge (\w+)"', page_of(results["bounds"], tmp_path))
    assert badges == [segment.decision for segment in results["bounds"].segments]


def test_a_rules_mix_gives_its_value(results):
    rules = grouped_rules(results["policy"])
    values = [np.dot(list(mix.values()), BENEFIT.payoffs) for mix in response_mixes(results["policy"], rules)]
    assert values == pytest.approx([rule.value for rule in rules])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plot", [report.plot_segments, report.plot_gain, report.plot_graph])
def test_plots_are_svg_files(results, tmp_path, kind, plot):
    if (plot, kind) == (report.plot_graph, "target"):
        with pytest.raises(us.OptionError, match="no causal graph"):
            plot(results[kind])
        return
    plot(results[kind]).save(tmp_path / "plot.svg")
    root = ElementTree.parse(tmp_path / "plot.svg").getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert not [element for element in root.iter() if element.tag.endswith(("script", "img"))]


@pytest.mark.parametrize(
    ("objective", "advice"),
    [
        ("0*P(Y=1)", "Treat nobody"),
        ("-P(Y[X=1]=1)", "Treat nobody"),
        ("P(Y[X=1]=1 | X=0) + 1", "Treat everyone"),
    ],
)
def test_policies_at_the_extremes(tmp_path, objective, advice):
    model = us.ModelBuilder().root("A", 0.3).root("X", 0.5).equation("Y", lambda A, X: A and X).build()
    us.policy(model, objective, "A", report=tmp_path / "page.html")
    assert f"<h1>{advice}" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_trials_page_has_the_tree_each_leaf_and_the_band(results, tmp_path):
    policy, page = results["target"], page_of(results["target"], tmp_path)
    leaves = policy.to_dict()["leaves"]
    assert page.count('<div class="box') == 2 * len(leaves) - 1 > 1
    assert page.count('<div class="box treats') == len(policy.rules)
    for leaf in leaves:
        assert f"{leaf['value_lower']:.3g} to {leaf['value_upper']:.3g}" in page
    assert f"{policy.gain_lower:.3g} to {policy.gain_upper:.3g}" in page
    assert page.count("<polygon") == 2 and "it pays.</h1>" in page


@pytest.mark.parametrize("kind", KINDS)
def test_a_caution_stands_once_and_above_the_headline_gain(results, tmp_path, kind):
    caution = "Caution: the model fits its data badly."
    doubted = replace(results[kind], assumptions=(*results[kind].assumptions, caution))
    page = page_of(doubted, tmp_path)
    assert page.count(caution) == 1
    assert page.index('class="caution"') < page.index(caution) < page.index('class="headlines"')
    sentences = view_of(doubted).sentences
    assert sentences[1] == caution and "should not be believed" in sentences[2]


def test_only_results_have_reports(tmp_path):
    with pytest.raises(us.OptionError, match="not float"):
        report.write_report(0.5, tmp_path / "page.html")


MEASURE = """<body><pre></pre><script>
const box = element => element.getBoundingClientRect();
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
function brokenWords(page) {
  const texts = [...page.querySelectorAll(".tree .box")].map(x => x.firstChild);
  return texts.flatMap(text => [...text.data.matchAll(/\\w+/g)].filter(word => {
    const range = page.createRange();
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    return word[0].length < 30 && range.getClientRects().length > 1;
  }).map(word => word[0]));
}
const sticksOut = (inner, outer) => inner.left < outer.left - 1 || inner.right > outer.right + 1;
function measure(frame) {
  const page = frame.contentDocument, labels = [...page.querySelectorAll("#gain text, .bar text")];
  const parts = ["h1", "td.bar svg", "#gain polygon", "#graph svg, .tree"].map(x => page.querySelector(x));
  return {
    spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    clipped: labels.filter(x => sticksOut(box(x), box(x.ownerSVGElement))).map(x => x.textContent),
    overlapping: labels.filter(a => labels.some(b => a !== b && overlap(box(a), box(b)))).map(x => x.textContent),
    broken: brokenWords(page),
    narrowest: Math.min(...parts.map(x => box(x).width)),
    smallest: Math.min(...labels.map(x => box(x).height)),
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
  };
}
onload = () => {
  document.querySelector("pre").textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(measure));
};
</script>"""


def deep_tree(names):
    """Eight leaves, with gains so small that their figures are long."""
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(0, 2, 4000) for name in names}
    trial = drawn(rng, 0.3, np.where(sum(columns.values()) % 2, 0.6, -0.2), **columns)
    policy = target(trial, worth=3.5e-4, cost=1e-5, depth=3)
    assert len(policy.to_dict()["leaves"]) == 8
    return policy


@pytest.mark.slow
def test_the_page_fits_a_desktop_and_a_phone(results, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    results = results | {
        "short names": deep_tree(["age", "plan", "region"]),
        "long names": deep_tree(["months_since_purchase", "average_basket_value", "support_tickets"]),
    }
    cases = [(kind, width) for kind in results for width in (1280, 1060, 768, 360)]
    frames = "".join(
        f'<iframe width="{width}" height="800" srcdoc="{html.escape(page_of(results[kind], tmp_path))}"></iframe>'
        for kind, width in cases
    )
    (tmp_path / "frames.html").write_text('<meta charset="utf-8">' + MEASURE + frames, encoding="utf-8")
    command = [
        browser,
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    shown = subprocess.run([*command, (tmp_path / "frames.html").as_uri()], capture_output=True, timeout=120)
    measures = json.loads(re.search(rb"<pre>(.*?)</pre>", shown.stdout)[1])
    for case, found in zip(cases, measures, strict=True):
        assert (found["spill"], found["clipped"], found["fetched"]) == (0, [], 0), case
        assert (found["overlapping"], found["broken"]) == ([], []), case
        assert found["narrowest"] > 100 and found["smallest"] >= 11, case
