"""The `bayesfrac` command. Each subcommand imports what it needs when it runs, so that asking for help is quick."""

import click

from bayesfrac._version import __version__
from bayesfrac.cli import demo, fitting, using
from bayesfrac.cli.running import Command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="bayesfrac")
def main() -> None:
    """Learn long-memory networks with hidden nodes and unknown inputs from multichannel recordings.

    Start with `bayesfrac demo`.
    """


_COMMANDS: tuple[Command, ...] = (demo.demo, fitting.fit, fitting.batch, using.forecast, using.compare, using.report)
for _command in _COMMANDS:
    main.add_command(_command)
