"""The `bayesfrac` command. Each subcommand imports what it needs when it runs, so that asking for help is quick."""

import click

from bayesfrac._version import __version__
from bayesfrac.cli import (
    change_commands,
    demo,
    discover_command,
    fit_commands,
    group_command,
    inspect_command,
    question_commands,
    result_commands,
    scenario_commands,
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="bayesfrac")
def main() -> None:
    """Learn long-memory networks with hidden nodes and unknown inputs from multichannel recordings.

    Start with `bayesfrac demo`.
    """


main.add_command(demo.demo)
main.add_command(inspect_command.inspect)
main.add_command(discover_command.discover)
main.add_command(fit_commands.fit)
main.add_command(fit_commands.batch)
main.add_command(group_command.group)
main.add_command(question_commands.links)
main.add_command(change_commands.changes)
main.add_command(change_commands.contrast)
main.add_command(question_commands.memory)
main.add_command(question_commands.connectivity)
main.add_command(result_commands.forecast)
main.add_command(scenario_commands.responses)
main.add_command(scenario_commands.variance)
main.add_command(scenario_commands.history)
main.add_command(scenario_commands.steer)
main.add_command(scenario_commands.sensors)
main.add_command(result_commands.compare)
main.add_command(result_commands.report)
