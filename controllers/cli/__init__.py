"""The `ota` command. Each module holds one thin command, and imports heavy things inside it."""

import typer

from controllers.cli import advise, check, compare, demo, evaluate, importing, pareto, report, sweep, train
from controllers.cli.console import command

app = typer.Typer(
    help="When should each driver leave, and by which route? Start with `ota demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command("demo")(command(demo.demo))
app.command("check")(command(check.check))
app.command("evaluate")(command(evaluate.evaluate))
app.command("compare")(command(compare.compare))
app.command("pareto")(command(pareto.pareto))
app.command("figures")(command(pareto.figures))
app.command("train")(command(train.train))
app.command("sweep")(command(sweep.sweep))
app.command("report")(command(report.report))
app.command("import")(command(importing.import_network))
app.command("advise")(command(advise.advise))


def main() -> None:
    app(prog_name="ota")
