"""Engines' files through the commands."""

import pyarrow.compute as pc

from proteo_cli.core.source import Source
from proteo_cli.formats.psms import read_psms


def test_pepxml_on_a_pipe_becomes_a_pin_that_reads_back(shared, pipe, tmp_path):
    path = shared / "psm-formats" / "comet_bsa1.pep.xml.gz"
    pipe(["convert"], ["convert", "-o", tmp_path / "out.pin"], stdin=path.read_bytes())
    names = ["run", "scan", "charge", "peptidoform", "proteins", "is_decoy", "predictor_xcorr"]
    before, after = (read_psms([Source(each)]) for each in (path, tmp_path / "out.pin"))
    assert after.select(names).equals(before.select(names))
    assert pc.max(pc.abs(pc.subtract(after["observed_mz"], before["observed_mz"]))).as_py() < 1e-5
