from pathlib import Path
from typing import Annotated

import typer

from ..options import SetOption, settings_from


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write. It must not exist yet.")],
    v_dc: Annotated[str, typer.Option(metavar="V", help="The DC voltage; a transformer's primary's.")],
    power: Annotated[str, typer.Option(metavar="P", help="The rated power.")],
    switch_voltage: Annotated[str, typer.Option(metavar="V", help="The voltage rating of the switches.")],
    secondary_v_dc: Annotated[
        str | None, typer.Option(metavar="V", help="The second DC voltage, which makes it a transformer.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Size a converter or a transformer, confirm it by simulation, and list its parts.

    --set fixes any key, and the others then follow from it.

    \b
    Examples:
      mmc-mpc design mine.toml --v-dc 6kV --power 500kW --switch-voltage 1.7kV
      mmc-mpc design sst.toml --v-dc 1.5kV --secondary-v-dc 750V --power 50kW --switch-voltage 1.2kV
      mmc-mpc design slow.toml --v-dc 400V --power 2kW --switch-voltage 150V --set modulator.f_ac=400Hz
    """
    from ..metric_text import shown
    from ..terminal import print_table, progress_display, shell_command
    from .study import design

    with progress_display() as progress:
        result = design(
            file,
            v_dc=v_dc,
            power=power,
            switch_voltage=switch_voltage,
            secondary_v_dc=secondary_v_dc,
            settings=settings_from(assignments),
            progress=progress,
        )
    metrics = result.metrics
    ripple = " | ".join(shown(key, metrics) for key in metrics if key.endswith("i_dc_ripple_pct"))
    losses = "" if result.converter.switch else ", with no switching loss until the file has [switch]"
    print(f"Wrote {result.path}, which passes the trials of check.")
    efficiency = shown("efficiency_pct", metrics)
    print(f"At rated power on real parts: ripple {ripple}; efficiency {efficiency}{losses}.\n")
    print_table(result.parts)
    print(f"Replace each value that is marked ASSUMED, then run: {shell_command('check', result.path)}")
