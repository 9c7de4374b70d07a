"""`filterbench designs`: the list of ready-made designs."""

from dataclasses import asdict

import click

from bench.cli.output import console, json_option, print_json


@click.command("designs")
@json_option
def command(as_json: bool) -> None:
    """List the ready-made designs.

    Any command takes one's name in place of a design file. Those whose names start with wrong- are
    examples of what goes wrong.
    """
    from rich.table import Table

    from designs.library.catalogue import ready_made

    designs = ready_made()
    if as_json:
        print_json({"designs": [asdict(d) | {"meant_to_fail": d.meant_to_fail} for d in designs]})
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for design in designs:
        table.add_row(design.name, design.description)
    screen = console()
    screen.print(table)
    screen.print(
        "\nSee one: filterbench design NAME\nEdit a copy: filterbench new my.toml --from NAME"
    )
