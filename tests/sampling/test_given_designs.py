"""What users of pandas and NumPy pass as designs."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from rea_sim import Study, StudyError
from rea_sim.problem.options import LoadOptions
from rea_sim.problem.problem import Problem
from rea_sim.problem.trial import Trial
from rea_sim.sampling.given_designs import parse_design, parse_designs

TABLES = """
[variables]
depth = { min = 0, max = 0.3, baseline = 0.2 }
panes = { choices = [1, 2, 3] }
glass = { choices = ["clear", "tinted"] }
[parameters]
price = 3
[metrics]
cost = "f * price"
"""
BODY = 'return {"f": d["depth"] + d["panes"]}'
DESIGNS = [{"depth": 0.1, "panes": 2, "glass": "tinted"}, {"depth": 0.3, "panes": 3, "glass": "clear"}]
FRAME = pd.DataFrame(DESIGNS, index=[7, 3])
RESULTS = FRAME.assign(cost=[1.0, np.nan], feasible=True, status="ok", cause="")


@pytest.fixture
def definition(bench):
    return Problem(LoadOptions.from_source(bench.python(TABLES, BODY).study)).definition


FORMS = {
    "results": RESULTS,
    "some of the results": RESULTS[["glass", "depth", "panes", "cost"]],
    "with columns of the user's": RESULTS.assign(**{"saving (%)": 4}),
    "float32": FRAME.astype({"depth": "float32", "panes": "uint8", "glass": "category"}),
    "nullable": FRAME.astype({"depth": "Float32", "panes": "Int64", "glass": "string"}),
    "whole numbers as floats": FRAME.astype({"panes": float}),
    "variables in the index": RESULTS.set_index(["glass", "depth"]),
    "reset_index": RESULTS.reset_index(),
    "through CSV": pd.read_csv(io.StringIO(RESULTS.to_csv())),
    "to_dict": RESULTS.to_dict(),
    "to_dict of lists": RESULTS.to_dict("list"),
    "to_dict of Series": FRAME.to_dict("series"),
    "to_dict of records": RESULTS.to_dict("records"),
    "to_records": RESULTS.to_records(),
    "rows": [row for _, row in RESULTS.iterrows()],
    "itertuples": list(RESULTS.assign(**{"t[A]": 1}).itertuples()),
    "trials": [Trial(design) for design in DESIGNS],
    "columns": {
        "depth": np.float32([0.1, 0.3]),
        "panes": range(2, 4),
        "glass": np.array(["tinted", "clear"]),
    },
    "scalars": [
        DESIGNS[0] | {"depth": Decimal("0.1"), "panes": np.array(2)},
        DESIGNS[1] | {"panes": np.int8(3)},
    ],
}


def test_every_form_of_a_table_gives_the_same_designs(definition):
    for name, input_designs in FORMS.items():
        sample = parse_designs(definition, input_designs)
        assert repr([sample.get_design(i) for i in range(sample.count)]) == repr(DESIGNS), name


def test_every_form_of_a_row_gives_the_same_design(definition):
    narrow = RESULTS.astype({"depth": "float32"})
    for input_designs in (RESULTS.loc[7], narrow.iloc[0], RESULTS.nsmallest(1, "cost"), next(RESULTS.itertuples())):
        assert repr(parse_design(definition, input_designs, "design")) == repr(DESIGNS[0])
        assert parse_designs(definition, input_designs).get_design(0) == DESIGNS[0]


def test_a_column_varies_one_variable_and_a_single_value_holds_for_all(definition):
    assert parse_designs(definition, FRAME["depth"]).get_design(1) == definition.default_design | {"depth": 0.3}
    assert parse_designs(definition, {"depth": [0, 0.1], "panes": np.array(3)}).get_design(1)["panes"] == 3


def test_labels_are_kept_from_columns_and_from_the_index(definition):
    named_frame = FRAME.assign(name=["a", "b"], note=["dear", None]).set_index("name")
    assert parse_designs(definition, named_frame).labels == {"note": ["dear", ""], "name": ["a", "b"]}


def test_results_that_lack_a_variable_get_a_warning(definition, caplog):
    parse_design(definition, RESULTS.set_index("depth").iloc[0], "design")
    assert "no value for depth" in caplog.text


def test_what_could_be_misread_is_refused(definition):
    for input_designs, message in [
        (FRAME.rename(columns={"depth": "dept"}), 'Did you mean "depth"'),
        (RESULTS.assign(price=4), "Change parameters.price"),
        (FRAME.assign(width=4), '"width" is not a variable'),
        ([DESIGNS[0] | {"other": 1}], '"other" is not a variable'),
        (pd.concat([FRAME, FRAME["depth"]], axis=1), '2 columns are called "depth"'),
        ({"depth": FRAME["depth"], "panes": FRAME["panes"].sort_index()}, "differ in their index"),
        ({"depth": [0.1], "panes": [1, 2]}, "differ in length"),
        ({"depth": {0.1, 0.2}}, "has no order"),
        (FRAME.assign(depth=[0.1, np.nan]), r"designs\[1\]: depth must be a finite number"),
        (FRAME.assign(panes=pd.array([1, None], "Int64")), r"designs\[1\].* not a choice of panes"),
        (FRAME.to_numpy(), "give a design as a dict"),
        (FRAME[:0], "there are none"),
    ]:
        with pytest.raises(StudyError, match=message):
            parse_designs(definition, input_designs)
    with pytest.raises(StudyError, match="this table has 2 rows"):
        parse_design(definition, FRAME, "design")


def test_a_sweeps_frame_goes_back_in_at_no_call(bench):
    bench.python(TABLES, BODY)
    bench.write("designs.csv", "Owner,depth,panes,glass\nAda,0.1,2,clear\nBo,0.2,1,tinted\n")
    study = bench.load()
    frame = study.sweep(designs=bench.directory / "designs.csv", workers=np.int64(2), seed=np.uint8(1))
    repeated_result = study.sweep(designs=frame)
    assert repeated_result["cost"].equals(frame["cost"]) and repeated_result.attrs["simulator_calls"] == 0
    assert study.evaluate(frame.loc[frame["cost"].idxmin()]).metrics["cost"] == frame["cost"].min()


def test_the_tables_of_a_study_may_hold_numpys_values(bench):
    bench.python()
    variables = {
        np.str_("x"): {"min": np.float32(0.1), "max": np.int64(2), "baseline": np.float64(1)},
        "y": {"choices": pd.Series([3, 4, 3]).unique()},
    }
    tables = {"simulator": {"kind": "python", "function": "model.py:simulate"}, "variables": variables}
    study = Study(tables | {"optimize": {"minimize": "f"}}, folder=bench.directory)
    assert study.evaluate({"x": 0.1}).variables == {"x": 0.1, "y": 3}
    assert len(study.run(np.int32(3), seed=np.int64(2), eager=np.True_).designs) == 3
