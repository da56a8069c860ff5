"""Rescore a PIN with ristretto, which has no command line. Runs in the peer's environment."""

import sys

import pandas as pd
from ristretto import rescore

pin, output, jobs = sys.argv[1:]
with open(pin) as lines:
    width = len(next(lines).split("\t"))
table = pd.read_csv(pin, sep="\t", usecols=range(width))
predictors = list(table.columns[5:-2])
table["is_decoy"] = table["Label"] < 1
table["spectrum_id"] = table.groupby(["ScanNr", "ExpMass"]).ngroup()
table["peptidoform"] = table["Peptide"].str[2:-2]
result = rescore(
    table,
    is_decoy_col="is_decoy",
    spectrum_id_col="spectrum_id",
    peptidoform_col="peptidoform",
    feature_cols=predictors,
    n_jobs=int(jobs),
)
result.psms.to_csv(output, sep="\t")
