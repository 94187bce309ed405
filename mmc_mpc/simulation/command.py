from pathlib import Path
from typing import Annotated

import typer

from ..options import (
    ConverterArgument,
    EngineOption,
    LawOption,
    OutOption,
    ScenarioOption,
    SetOption,
    settings_from,
)


def command(
    converter: ConverterArgument = "mvdc",
    engine: EngineOption = "rtl",
    scenario: ScenarioOption = "default",
    law: LawOption = None,
    assignments: SetOption = None,
    vcd: Annotated[
        bool,
        typer.Option(
            "--vcd", help="Write the core's ports and the plant's currents to trace.vcd, for 100 us."
        ),
    ] = False,
    vcd_span: Annotated[
        str | None, typer.Option(metavar="START:STOP", help="Write trace.vcd for this time span.")
    ] = None,
    vcd_all: Annotated[
        bool, typer.Option("--vcd-all", help="Add every signal inside the core to the trace, which is large.")
    ] = False,
    save: Annotated[
        list[str] | None, typer.Option(metavar="csv|mat", help="Also write the waveforms so. Repeatable.")
    ] = None,
    netlist: Annotated[
        bool, typer.Option("--netlist", help="Write circuit.cir, in which ngspice replays the run's gates.")
    ] = False,
    step: Annotated[str, typer.Option(metavar="TIME", help="Interval of the recorded waveforms.")] = "1us",
    gate_log: Annotated[
        bool, typer.Option("--gate-log/--no-gate-log", help="Keep every gate edge in waveforms.npz.")
    ] = True,
    out: OutOption = Path("out/simulate"),
) -> None:
    """Run the closed loop, and write a report.

    Exits with 1 if the run trips; its results are still written.

    \b
    Examples:
      mmc-mpc simulate
      mmc-mpc simulate lab --scenario step-up --engine float
      mmc-mpc simulate sst --scenario reversal
      mmc-mpc simulate --law paper --set modulator.dead_time=0
      mmc-mpc simulate --scenario ac-short --vcd-span 6.1ms:6.2ms
    """
    from ..terminal import progress_display
    from .closed_loop import simulate
    from .outcome_text import print_outcome

    with progress_display() as progress:
        result = simulate(
            converter,
            settings=settings_from(assignments, law),
            scenario=scenario,
            engine=engine,
            step=step,
            gate_log=gate_log,
            vcd=vcd if vcd_span is None else vcd_span,
            vcd_all=vcd_all,
            netlist=netlist,
            save=save or (),
            out=out,
            progress=progress,
        )
    print_outcome(result, out)
    if result.metrics["tripped"]:
        raise typer.Exit(1)
