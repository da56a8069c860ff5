#!/usr/bin/env bash
# Simulates a run, takes it from spectra to amounts in one pipe, and sets them beside the truth.
set -euo pipefail
scripts=$(cd "$(dirname "$0")" && pwd)
mkdir -p "${1:-demo}"
cd "${1:-demo}"

proteo simulate-spectra --minutes 10 --proteins 130 \
    --write-fasta db.fasta --truth truth.parquet -o run.mzML

proteo detect-peptides run.mzML \
    | proteo search-spectra run.mzML --fasta db.fasta --features - \
    | proteo rank-psms \
    | proteo infer-proteins --fasta db.fasta \
    | proteo fit-abundance --fasta db.fasta -o amounts.parquet

python "$scripts/compare_amounts.py" amounts.parquet truth.parquet
echo "The files are in $PWD; try: proteo view amounts.parquet"
