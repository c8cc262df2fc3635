"""The list of commands."""

from importlib import metadata
from typing import Annotated

import typer

from ota_lab.cli import (
    advise,
    benchmark,
    calibrate,
    check,
    compare,
    dataset,
    demo,
    equilibrium,
    evaluate,
    export,
    importing,
    pareto,
    plan,
    pretrain,
    report,
    simulate,
    stagger,
    sweep,
    tables,
    train,
)
from ota_lab.cli.console import command

app = typer.Typer(
    help="When should each driver leave, and by which route? Start with `ota demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ota-gym {metadata.version('ota-gym')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


app.command("demo")(command(demo.demo))
app.command("check")(command(check.check))
app.command("evaluate")(command(evaluate.evaluate))
app.command("compare")(command(compare.compare))
app.command("pareto")(command(pareto.pareto))
app.command("figures")(command(pareto.figures))
app.command("train")(command(train.train))
app.command("pretrain")(command(pretrain.pretrain))
app.command("finetune")(command(pretrain.finetune))
app.command("benchmark")(command(benchmark.benchmark))
app.command("dataset")(command(dataset.dataset))
app.command("sweep")(command(sweep.sweep))
app.command("report")(command(report.report))
app.command("tables")(command(tables.tables))
app.command("import")(command(importing.import_network))
app.command("calibrate")(command(calibrate.calibrate))
app.command("plan")(command(plan.plan))
app.command("equilibrium")(command(equilibrium.equilibrium))
app.command("stagger")(command(stagger.stagger))
app.command("simulate")(command(simulate.simulate))
app.command("advise")(command(advise.advise))
app.command("export")(command(export.export))
