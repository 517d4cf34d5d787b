"""The files that other tools wrote, where the shared folder has them."""

import numpy as np
import pytest
from model_files import WRITTEN, conditional, contents

import unitselect as us
from unitselect._utils.errors import FormatError
from unitselect.formats import read, read_evidence, read_network, read_query, write

pytestmark = pytest.mark.filterwarnings("ignore::unitselect.UnitSelectWarning")
REFUSED = {
    "invalid_agrum_short_table.bif": "line 58: the table of n6 needs 12 entries",
    "invalid_agrum_comments_unnormalised.uai": "line 36: the row of 5 for 4=0, 1=0 sums to 0.8",
    "unsupported_hugin_continuous.net": "E is a continuous node",
    "unsupported_gauss_equation.xdsl": "A is a continuous equation node",
    "unsupported_agrum_carpo_function_max.bif": "N5 is given by an MSBN function",
    "unsupported_genie.dsl": "GeNIe's old DSL format",
    "unsupported_netica.dne": "Netica's DNE format",
    "markov_grid4x4.uai": "only map",
    "merlin_pedigree1.uai": "only map",
    "cofounded4.uai": "row_order=",
    "cofounded4_rf.uai": "row_order=",
}


@pytest.mark.slow
def test_every_model_opens_or_is_refused_for_its_reason(shared):
    paths = [
        p for folder in ("bif", "formats", "scm", "uai_mmap") for p in (shared / "data" / folder).rglob("*.*")
    ]
    paths = [path for path in paths if path.suffix not in (".csv", ".evid", ".query")]
    assert REFUSED.keys() <= {path.name for path in paths}
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(FormatError, match=REFUSED[path.name]):
                read(path)
        else:
            assert len(read(path)) > 1


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("bif/alarm.bif.gz", "formats/dsc/alarm.dsc"),
        ("bif/sachs.bif.gz", "formats/dsc/sachs.dsc"),
        ("bif/child.bif.gz", "formats/net/bnlearn_child.net"),
        ("formats/bif/javabayes_dog.bif", "formats/xmlbif/javabayes_dog_old.xml"),
        ("formats/bif/javabayes_dog.bif", "formats/xmlbif/javabayes_dog_v03.xml"),
        ("formats/xdsl/CancerOR2_CPT.xdsl", "formats/xdsl/CancerOR2_noisymax.xdsl"),
        ("scm/bcause/cofounded4_bnet.uai", "scm/bcause/cofounded4.uai"),
    ],
)
def test_two_files_of_one_network(shared, one, other):
    first = read(shared / "data" / one)
    second = read(shared / "data" / other, row_order="first-fastest" if other.endswith("uai") else None)
    for variable in first.variables:
        axes = [*map(second.causes(variable.name).index, variable.parents), len(variable.parents)]
        np.testing.assert_allclose(
            conditional(second, variable.name).transpose(axes), variable.table, atol=1e-6
        )


@pytest.mark.parametrize("suffix", WRITTEN)
def test_round_trips_are_exact(shared, tmp_path, suffix):
    for name in ("bif/child.bif.gz", "bif/hepar2.bif.gz", "formats/xdsl/CancerOR2_noisymax.xdsl"):
        model = read(shared / "data" / name)
        write(model, tmp_path / f"m.{suffix}")
        assert contents(read(tmp_path / f"m.{suffix}")) == contents(model)


@pytest.mark.slow
def test_competition_files(shared):
    assert len(read(shared / "data/uai/Promedas_70.uai.gz")) == 534
    for path in (shared / "data/uai").glob("*.gz"):
        assert us.inspect(path).variables
    pedigree = read_network(shared / "data/formats/uai/merlin_pedigree1.uai")
    assert read_evidence(shared / "data/formats/uai/merlin_pedigree1.evid", pedigree) == {
        str(n): "0" for n in range(10)
    }
    network = read_network(shared / "data/uai_mmap/dw-nopr.uai")
    assert read_query(shared / "data/uai_mmap/dw-nopr.query", network) == ["37", "32", "2", "10"]
    with pytest.raises(FormatError, match="sums to"):
        read_network(shared / "data/formats/uai/invalid_agrum_comments_unnormalised.uai")


def test_salary(shared):
    question = "P(salary[education=medium]=81 | experience=8, education=low, salary=86)"
    assert us.query(shared / "data/scm/agrum/edex.bifxml", question) == pytest.approx(1)
