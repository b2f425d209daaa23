"""The command line: a module for each command, with a Typer-annotated function `command`.

A command's module keeps heavy imports inside that function, so that `--help` answers at once.
Data goes to standard output and all else to standard error. A failure that the user can act on is
one line and a status; only a fault in slotwise shows a traceback.
"""

import io
import keyword
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from slotwise import __version__
from slotwise.cli.terminal import announcing_compilation, say
from streams.errors import UserError

COMMANDS = {
    "Try it in one process": ("demo", "replay", "simulate", "explain", "whatif", "check"),
    "Run it over HTTP": ("serve", "verify", "restore", "rewind"),
    "Bring data in and read results": ("import", "report", "history", "learn", "schema"),
    "Run it on Kafka": ("up", "kafka", "worker", "send", "tail", "reshard"),
}
_HELP = ["-h", "--help"]
_PLACEHOLDERS = {"int": "N", "float": "NUMBER", "path": "PATH", "file": "FILE"}
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Ids and keywords are in any script, whatever the locale can show.
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:] if arguments is None else arguments))


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        try:
            _invoke(list(arguments) or ["--help"])
        finally:
            sys.stdout.flush()
    except typer.Exit as stop:
        return stop.exit_code
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        where = f" (see `{context.command_path} --help`)" if context else ""
        return _fail(error.format_message().rstrip(".") + where, error.exit_code)
    except UserError as error:
        return _fail(str(error), 1)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", _INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        return _fail("stopped: the output pipe was closed", _PIPE_CLOSED)
    except OSError as error:
        _discard_output()
        cause = error.strerror or str(error)
        return _fail(f"{error.filename}: {cause}" if error.filename else cause, 1)
    except MemoryError:
        return _fail("out of memory", 1)
    return 0


def build(only: str | None = None) -> Any:
    """The command group. If `only` names a command, the others are not even imported."""
    app = typer.Typer(add_completion=False, context_settings={"help_option_names": _HELP})
    app.callback()(_slotwise)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [only] if only in panels else panels:
        path = f"{__name__}.{name}{'_' if keyword.iskeyword(name) else ''}"
        app.command(name, rich_help_panel=panels[name])(import_module(path).command)
    group: Any = typer.main.get_command(app)
    for command in group.commands.values():
        for parameter in command.params:
            if parameter.param_type_name == "option" and not parameter.envvar:
                flag = max(parameter.opts, key=len)
                parameter.envvar = "SLOTWISE_" + flag.lstrip("-").replace("-", "_").upper()
                parameter.show_envvar = parameter.envvar in os.environ
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
            _hide_types(parameter)
    return group


def _hide_types(parameter: Any) -> None:
    """Typer's help would show Python's types, such as `<bool>` and `<list[Path]>`."""
    kind = parameter.display_type(None).strip("<>")
    choices = kind.replace("|", " | " if len(kind) > 20 else "|") if "|" in kind else ""
    if parameter.param_type_name == "argument":
        name = parameter.metavar = (parameter.metavar or parameter.name.upper()).rstrip(".")
        usage = (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs != 1)
        parameter.get_usage_pieces = lambda context: [usage]
        parameter.display_type_rich = lambda ctx: choices
    elif parameter.is_flag:
        parameter.metavar = ""
    elif parameter.metavar is None:
        parameter.metavar = choices or _PLACEHOLDERS.get(kind.split()[0], "TEXT")


def _invoke(arguments: list[str]) -> None:
    group = build(only=arguments[0])
    with group.make_context("slotwise", arguments) as context, announcing_compilation():
        group.invoke(context)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"slotwise {__version__}")
        raise typer.Exit


def _slotwise(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """An exact sponsored-search auction engine.

    Every option can also be set in the environment: --shards as SLOTWISE_SHARDS, and so on.
    """


def _fail(message: str, status: int) -> int:
    say(f"slotwise: {message}")
    return status


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
