"""proteo report"""

import os
from typing import Any

import click

from proteo_cli.cli.command import command, parameters
from proteo_cli.cli.job import Job
from proteo_cli.core.errors import UsageError
from proteo_cli.core.notes import note, progress
from proteo_cli.core.plurals import counted
from proteo_cli.report.params import ReportParams


@command(
    "report",
    formats=(".html", ".htm"),
    examples="""
        proteo report psms.parquet proteins.parquet amounts.parquet -o report.html
        proteo rank-psms search.pin | proteo report --title "Run 12" -o run12.html
    """,
)
@click.option("--title", default=ReportParams.title, help="The page's heading.")
@click.option(
    "--fdr", default=ReportParams.fdr, help="The q-value of an accepted match or protein."
)
@click.option("--marker-fdr", default=ReportParams.marker_fdr, help="The q-value of a marker.")
@click.option("--rows", default=ReportParams.rows, help="Rows shown of each list.")
def main(job: Job, **flags: Any) -> None:
    """Make one self-contained HTML page from any tables, with the commands that made them."""
    params = parameters(ReportParams, job, flags)
    if job.to_terminal:
        raise UsageError("the report is a web page; name it with -o report.html")
    from proteo_cli.formats.any_table import read_any_table
    from proteo_cli.report.sections import make_report

    sources = job.sources()
    tables = ((os.path.basename(source.name), read_any_table(source)) for source in sources)
    html = make_report(progress(tables, "tables", len(sources)), params)
    with job.open_output() as handle:
        handle.write(html.encode(errors="replace"))
    note(f"a page of {len(html) / 1e3:,.0f} kB from {counted(len(sources), 'table')}")
