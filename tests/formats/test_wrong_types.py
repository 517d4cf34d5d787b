"""Whatever is passed to a model, a circuit or a file's function, only our errors come back."""

import inspect
import io
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from model_files import SAMPLES

import unitselect as us
from unitselect import formats

PATH = SAMPLES / "garden.bif"
MODEL = us.read(PATH)
CIRCUIT = us.compile(MODEL, units=["Rain"])
REDUCED = us.objective_model(MODEL, "P(Wet=dry)", ["Rain"])
WRONG_VALUES = [
    *(None, True, -1, 2.5, float("nan"), 10**400, "", "no\0such", b"\xff", PATH, str(PATH), io.StringIO("x")),
    *(
        [],
        [3],
        [[3], None],
        [("a", "b")],
        {"Rain": 2},
        {3: None},
        {"Rain": [[]]},
        {"a", "b"},
        print,
        int,
        MODEL,
    ),
    *(
        np.ones(2),
        np.ones((2, 2)),
        pd.Series(["x", None]),
        pd.DataFrame({"a": [1, 2], "b": "x"}),
    ),
]


def builder():
    """Start a model that has one root."""
    return us.ModelBuilder().root("A", 0.5)


def exercise(model):
    """Write, inspect, show and query a model, so that a fault which it hides comes out."""
    us.write(model, "m.toml")
    shown = (us.inspect(model).to_dict(), model._repr_html_())
    return shown, us.decide(model) if isinstance(model, us.InfluenceDiagram) else us.query(model, "P(A=1)")


# Each callable, with valid arguments. For a method of a builder, the first item makes it afresh.
CALLS = {
    "Model": (us.Model, builder().build().variables),
    "Variable": (us.Variable, "A", ["0", "1"], [], [0.5, 0.5]),
    "MarkovNetwork": (us.MarkovNetwork, {"A": ["0", "1"]}, [(["A"], [1, 2])]),
    "ModelBuilder": (us.ModelBuilder,),
    "root": (lambda: builder().root, "B", 0.5),
    "table": (lambda: builder().table, "B", [0, 1], ["A"], [[1, 0], [0, 1]]),
    "equation": (lambda: builder().equation, "B", lambda A: A),
    "decision": (lambda: builder().decision, "D", [0, 1], ["A"]),
    "utility": (lambda: builder().utility, "U", [0, 1], ["A"]),
    "InfluenceDiagram": (partial(us.InfluenceDiagram, decisions=["A"]), builder().build().variables),
    "result": (lambda x: builder().equation("B", lambda A: x), 1),
    "returned probability": (lambda x: builder().equation("B", lambda A: {0: x, 1: 0.5}), 0.5),
    **{name: (getattr(MODEL, name), "Wet") for name in ("__getitem__", "__contains__", "causes", "steps")},
    **{name: (getattr(MODEL, name), ["Wet"]) for name in ("ancestors", "descendants")},
    "index": (MODEL["Wet"].index, "dry"),
    **{name: (getattr(formats, name), PATH) for name in ("read_network", "as_model", "as_network")},
    **{name: (getattr(formats, name), None) for name in ("from_pgmpy", "from_pyagrum")},
    **{name: (getattr(formats, name), "side", MODEL) for name in ("read_evidence", "read_query")},
    "inspect": (us.inspect, MODEL),
    "compile": (us.compile, MODEL),
    "Circuit": (us.Circuit, None),
    "load": (us.Circuit.load, "c.usc"),
    "from_expression": (us.Circuit.from_expression, {"A": [0, 1]}, lambda on: on("A", 0) + on("A", 1)),
    "parameter": (lambda x: us.Circuit.from_expression({"A": [0]}, lambda on: on("A", 0) * x), 1),
    **{n: (getattr(CIRCUIT, n),) for n in ("check", "value", "probability", "marginals", "mpe", "map")},
    "rmap": (
        lambda units=None, target="Wet=dry", given=None: CIRCUIT.rmap(units, target=target, given=given),
    ),
    **{n: (getattr(CIRCUIT, n), None) for n in ("probabilities", "with_parameters", "divide", "save")},
    "reduced.value": (REDUCED.value, 0.5),
    "reduced.write": (REDUCED.write, "r.bif"),
}


@pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
@pytest.mark.parametrize("name", CALLS)
def test_no_raw_exception(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "side").write_text("0")
    function, *arguments = CALLS[name]
    get_function = (
        function if name in ("root", "table", "equation", "decision", "utility") else lambda: function
    )
    raw_errors = []
    signature = inspect.signature(get_function())
    for parameter in signature.parameters:
        for wrong_value in WRONG_VALUES:
            is_output = name in ("save", "reduced.write", "inspect") and parameter != "model"
            if is_output and str(wrong_value) == str(PATH):
                continue  # This could overwrite the sample.
            try:
                with suppress(us.UnitSelectError):
                    result = get_function()(
                        **{**signature.bind(*arguments).arguments, parameter: wrong_value}
                    )
                    if isinstance(result, us.Variable):
                        result = us.Model([result])
                    if name == "ModelBuilder":
                        result = result.root("A", 0.5)
                    if isinstance(result, us.ModelBuilder):
                        result = result.build()
                    if isinstance(result, us.Model):
                        exercise(result)
            except Exception as error:
                raw_errors.append(f"{parameter}={wrong_value!r:.20}: {error!r:.80}")
    assert raw_errors == []


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: us.Model(str(PATH)), r"use read\(path\)"),
        (lambda: us.Model(PATH), r"use read\(path\)"),
        (lambda: us.Circuit(str(PATH)), r"Circuit\.load"),
        (lambda: us.read(io.StringIO("")), "name in place of the open file"),
        (lambda: us.write("m.bif", MODEL), "must be the path of a file"),
    ],
)
def test_a_near_miss_gets_advice(call, advice):
    with pytest.raises(us.UnitSelectError, match=advice):
        call()
