"""Which options a message names, and which the commands have."""

import re
from functools import cache

import typer

from unitselect.cli.app import build_app

FLAG = r"(?<![^\s(`])--(?P<flag>[a-z][a-z-]*[a-z])\b"


@cache
def options():
    """Each command's options, by their flags with no dashes in front."""
    commands = typer.main.get_command(build_app()).commands
    return {
        name: {flag[2:]: x for x in command.params for flag in x.opts if flag.startswith("--")}
        for name, command in commands.items()
    }


def mentions(text):
    """Each flag, with the command that the text sends the reader to for it, if any."""
    for sentence in re.split(r"\. |\n", text):
        for found in re.finditer(FLAG, sentence):
            named = [x for x in re.findall(r"`([a-z]+)[ `]", sentence[: found.end()]) if x in options()]
            yield found["flag"], named[-1] if named else None


def unknown_flags(messages, arguments):
    typed = {str(word).partition("=")[0][2:] for word in arguments} | {"help"}
    own = options().get(str(arguments[0]) if arguments else None, {})
    return [x for x, other in mentions(messages) if x not in {*typed, *own, *options().get(other, ())}]
