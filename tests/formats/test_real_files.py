"""Other projects' files, against independent readers."""

import runpy
from pathlib import Path

import pytest

SURVEY = Path(__file__).parents[2] / "benchmarks" / "formats_survey.py"
NO_VOLUMES = {
    *("0.dcm", "CT2", "CT2N", "MR2", "MR700", "MR_truncated.dcm", "rtplan.dcm"),
    *("analyze.hdr", "nifti1.hdr", "nifti2.hdr", "row_major.dconn.nii"),
    *(
        "badenc.nhdr",
        "badtype.nhdr",
        "BallBinary30x30x30_byteskip_minus_five.nhdr",
        "BallBinary30x30x30_nifti.nhdr",
    ),
    *("1xN.sgy", "broken.sgy", "shot-gather.sgy", "small-ps.sgy", "small-ps-dec-il-xl-off.sgy", "text.sgy"),
}
NO_PEER = {"stanzas-unknown-count.sgy"}


@pytest.mark.filterwarnings("ignore")
def test_every_ordinary_volume_opens_and_agrees(shared):
    script = runpy.run_path(str(SURVEY))
    outcomes = {path: script["survey"](path)[0] for path in script["candidates"](shared / "formats")}
    assert {
        path.name for path, outcome in outcomes.items() if not outcome.endswith("agree")
    } == NO_VOLUMES | NO_PEER
    assert {path.name for path, outcome in outcomes.items() if outcome == "refused"} == NO_VOLUMES
