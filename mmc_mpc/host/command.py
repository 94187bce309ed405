"""``mmc-mpc board`` and its commands."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from controller_dsp.errors import InputError, ToolError
from controller_dsp.quantities import format_quantity

from ..options import LawOption, OutOption, SetOption, settings_from
from .session import Session, SyntaxCheck

_NO_WATCHDOG = (
    "warning: the watchdog is off, so nothing stops the converter if the host goes away. "
    'After "set watchdog=1s" it trips once the host is silent for 1 s, so keep it fed: '
    'mmc-mpc board run "set watchdog=1s" start "wait 60s" stop'
)


class _OptionsAnywhere(TyperGroup):
    """Takes ``board status --port sim`` as well as ``board --port sim status``."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        names = {name for parameter in self.params for name in parameter.opts}
        own, others, words = [], [], iter(args)
        for word in words:
            if word.partition("=")[0] not in names:
                others.append(word)
            else:
                own += [word] if "=" in word or word == "--emulate" else [word, next(words, "")]
        if own and ctx.obj is not None:
            raise InputError(f"{own[0]}: give it to mmc-mpc board itself, not to one of its steps")
        return super().parse_args(ctx, own + others)


app = typer.Typer(
    cls=_OptionsAnywhere,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Signals = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SIGNAL", help="Up to 8, such as i_dc, d_ac or adc_ap1; see docs/reference/commands.md."
    ),
]
Trigger = Annotated[
    str, typer.Option(metavar="MODE", help="now, trip, or rising or falling for the first signal.")
]
Level = Annotated[str | None, typer.Option(metavar="VALUE", help="For rising or falling, such as 80A.")]
Samples = Annotated[int, typer.Option(metavar="N", help="Length of the record, at most 2048.")]
Pretrigger = Annotated[
    str, typer.Option(metavar="PART", help="Part of the record that lies before the trigger.")
]
Decimation = Annotated[int, typer.Option(metavar="N", help="Keep one sample in so many.")]
Discard = Annotated[bool, typer.Option("--discard", help="Drop the record of the present trip.")]
Timeout = Annotated[
    str, typer.Option(metavar="TIME", help="How long to wait for the trigger, beyond the record's length.")
]


@app.callback()
def _connect(
    ctx: typer.Context,
    port: Annotated[
        str | None,
        typer.Option(
            "--port",
            envvar="MMC_MPC_PORT",
            metavar="PORT",
            help="Such as /dev/ttyUSB0 or COM4, or sim. Several, as in 'COM*', are each asked.",
        ),
    ] = None,
    converter: Annotated[
        str,
        typer.Option(
            "--converter",
            envvar="MMC_MPC_CONVERTER",
            metavar="CONVERTER",
            help="As it was exported or loaded.",
        ),
    ] = "mvdc",
    board: Annotated[
        str, typer.Option("--board", envvar="MMC_MPC_BOARD", metavar="NAME", help="As it was exported.")
    ] = "skoll",
    assignments: SetOption = None,
    law: LawOption = None,
    emulate: Annotated[
        bool,
        typer.Option(
            "--emulate", help="With sim, the top that has the emulator. On a real port, refuse any other."
        ),
    ] = False,
) -> None:
    """Operate a board over its serial port, or rehearse on a simulated one.

    \b
    Examples:
      mmc-mpc board --port /dev/ttyUSB0 --converter lab status
      mmc-mpc board --port sim run "set power=400kW" start status capture
      mmc-mpc board --port sim shell
      mmc-mpc board --port sim --emulate --converter lab play step-up
    """
    if ctx.obj is None:
        settings = settings_from(assignments, law)
        ctx.obj = Session(port, converter, board=board, settings=settings, emulate=emulate)
        ctx.call_on_close(ctx.obj.close)


@app.command()
def status(ctx: typer.Context) -> None:
    """Print the state, any trip, and the measurements."""
    ctx.obj.print_status()


@app.command()
def start(ctx: typer.Context) -> None:
    """Soft-start, then ramp to the power that is set."""
    ctx.obj.board.start()
    print("running")
    if not ctx.obj.board.get("watchdog"):
        print(_NO_WATCHDOG, file=sys.stderr)


@app.command()
def stop(ctx: typer.Context) -> None:
    """Ramp the power down, and turn the gates off. It works on any build."""
    ctx.obj.turn_off(at_once=False)
    print("gates off")


@app.command()
def block(ctx: typer.Context) -> None:
    """Turn the gates off at once, as a trip does. It works on any build."""
    ctx.obj.turn_off(at_once=True)
    print("gates off; clear before the next start")


@app.command()
def clear(ctx: typer.Context) -> None:
    """Clear a trip whose cause has gone. The converter stays off."""
    ctx.obj.board.clear()
    print("no trip")


@app.command()
def load(
    ctx: typer.Context,
    converter: Annotated[str, typer.Argument(metavar="CONVERTER", help="A file, or a built-in's name.")],
) -> None:
    """Give the core another converter's program, while the gates are off.

    Ratings, parts, ranges, limits, gains and the law may differ from the export's. The cells, the
    frequencies, and the timing of gates and ADC may not. --set and --law apply to it too.

    \b
    Examples:
      mmc-mpc board --port sim --converter lab run "load low.toml" "set power=50W" start status
    """
    ctx.obj.load(converter, ctx.obj.settings)
    design = ctx.obj.board.design
    print(f"loaded {design.converter.name}, with the law {design.law.name}; the power is 0 until it is set")
    # A file without ranges derives them from its ratings, and the sensors on the bench stay as they are.
    ranges = (
        f"{side.prefix}{name} {format_quantity(value, 'A' if name.startswith('i') else 'V', 4)}"
        for side in design.sides
        for name, value in side.converter.ranges.items()
    )
    print(f"the sensors must have these ranges: {', '.join(ranges)}")


@app.command("set")
def set_values(
    ctx: typer.Context, values: Annotated[list[str], typer.Argument(metavar="NAME=VALUE")]
) -> None:
    """Set power, gains, limits or calibration, all at one instant.

    \b
    Examples:
      mmc-mpc board set power=450kW
      mmc-mpc board set dead_time=300ns compensator=off ap1_offset=1.5V
    """
    named = _assignments(values, "power=450kW")
    ctx.obj.board.set(**named)
    ctx.obj.print_values(name for name in named if name in ctx.obj.board.units)


@app.command()
def get(
    ctx: typer.Context, names: Annotated[list[str] | None, typer.Argument(metavar="NAME")] = None
) -> None:
    """Print the values in force, in SI units; all of them if none is named."""
    ctx.obj.print_values(names or ctx.obj.board.units)


@app.command()
def arm(
    ctx: typer.Context,
    signals: Signals = None,
    trigger: Trigger = "now",
    level: Level = None,
    samples: Samples = 2048,
    pretrigger: Pretrigger = "25%",
    decimation: Decimation = 1,
    discard: Discard = False,
) -> None:
    """Start a record of the scope, to be fetched later.

    \b
    Examples:
      mmc-mpc board run "arm i_ac_ramped i_dc --trigger falling --level 85A" "set power=450kW" fetch
    """
    ctx.obj.board.arm(
        signals or (),
        trigger=trigger,
        level=level,
        samples=samples,
        pretrigger=pretrigger,
        decimation=decimation,
        discard=discard,
    )


@app.command()
def fetch(ctx: typer.Context, timeout: Timeout = "50ms", out: OutOption = Path("out/board")) -> None:
    """Save the scope's record as CSV and a plot. After a trip, that is the fault record."""
    ctx.obj.save_record(timeout, out)


@app.command()
def capture(
    ctx: typer.Context,
    signals: Signals = None,
    trigger: Trigger = "now",
    level: Level = None,
    samples: Samples = 2048,
    pretrigger: Pretrigger = "25%",
    decimation: Decimation = 1,
    discard: Discard = False,
    timeout: Timeout = "50ms",
    out: OutOption = Path("out/board"),
) -> None:
    """Arm the scope, then fetch its record.

    \b
    Examples:
      mmc-mpc board capture adc_i_ac i_dc d_ac --decimation 2
    """
    arm(ctx, signals, trigger, level, samples, pretrigger, decimation, discard)
    fetch(ctx, timeout, out)


@app.command()
def wait(ctx: typer.Context, duration: Annotated[str, typer.Argument(help="Such as 5ms.")]) -> None:
    """Let time pass, and feed the watchdog meanwhile."""
    ctx.obj.board.wait(duration)


@app.command()
def inject(ctx: typer.Context, changes: Annotated[list[str], typer.Argument(metavar="KEY=VALUE")]) -> None:
    """Change a simulated or emulated power stage, or bring about a fault.

    The keys are those that act on the plant in a scenario's event.

    \b
    Examples:
      inject fault=pin                  also adc_lost; none repairs every fault
      inject fault=railed channel=ap1   also stuck, dead or reversed
      inject fault=scaled factor=2      i_dc, or a channel, reads double
      inject fault=glitch reading=5A    one wrong sample of i_dc, or of a channel
      inject fault=dc_short             or cell_short or switch_open, with a channel
      inject fault=link_swapped channel=ap1   also link_lost, driver or cell_hot
      inject r_ac=0                     a short across the load
      inject load_power=100kW           a resistor in place of a secondary's source
      inject leakage.ap1=2kohm          a resistor across a cell
      inject plant.l_arm=1.2            the emulator only: any wrong part
    """
    named = _assignments(changes, "fault=pin")
    ctx.obj.board.inject(**named)


@app.command()
def play(
    ctx: typer.Context,
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in's name, or a file.")],
    out: OutOption = Path("out/board"),
) -> None:
    """Play a scenario on a simulated or emulated power stage, and write a report.

    It starts afresh, with the gains and limits that are set. A trip is in the report, and is no error.

    \b
    Examples:
      mmc-mpc board --port sim --emulate --converter sst-lab play reversal
    """
    ctx.obj.play(scenario, out)


@app.command()
def run(ctx: typer.Context, steps: Annotated[list[str], typer.Argument(metavar="STEP")]) -> None:
    """Run several commands on one connection, each in its own quotes. The first that fails ends the run."""
    for step in steps:
        _perform(step, SyntaxCheck(None, settings=ctx.obj.settings))
    for step in steps:
        print(f"> {step}", flush=True)
        _perform(step, ctx.obj)


@app.command()
def shell(ctx: typer.Context) -> None:
    """Read commands from the keyboard or standard input."""
    if not sys.stdin.isatty():
        return run(ctx, [line.strip() for line in sys.stdin if _words(line)])
    ctx.obj.print_status()
    print("Type help for the commands. quit leaves the converter as it is.")
    for line in ctx.obj.typed_lines():
        try:
            _perform("--help" if line == "help" else line, ctx.obj)
        except (InputError, ToolError) as error:
            print(f"error: {error}", file=sys.stderr)
        except typer.Exit:
            continue  # the usage error has been printed


def _perform(step: str, session: Session) -> None:
    words = _words(step)
    if words[:1] in (["run"], ["shell"]):
        raise InputError(f"{words[0]}: cannot be a step; give its commands directly")
    try:
        if words:
            app(words, prog_name="mmc-mpc board", obj=session)
    except SystemExit as ending:
        if ending.code:
            raise typer.Exit(int(ending.code)) from None


def _words(step: str) -> list[str]:
    lexer = shlex.shlex(step.lstrip("\ufeff"), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""  # a backslash is part of a Windows path
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"{step.strip()}: a quote is not closed") from None


def _assignments(words: list[str], example: str) -> dict[str, str]:
    if malformed := [word for word in words if "=" not in word[1:]]:
        raise InputError(f"{malformed[0]}: write it as one word with no spaces, such as {example}")
    return {name.strip(): value for name, _, value in (word.partition("=") for word in words)}
