"""What belongs to a transformer as a whole, as tables for ``check`` and for reports."""

from controller_dsp.description.rating import Rating
from controller_dsp.description.schema import unit_of
from controller_dsp.description.transformer import Stage, Transformer
from controller_dsp.quantities import format_quantity as si

from ..tables import Table


def transformer_tables(rating: Rating) -> list[Table]:
    return [table(rating) for table in (_circuits, _transformer, _operating_point, _operating_range)]


def _circuits(rating: Rating) -> Table:
    rows = [
        (name, *(si(getattr(stage, name), unit_of(field)) for stage in rating.stages), field.description)
        for name, field in Stage.model_fields.items()
    ]
    return Table("Circuit", ("", "primary", "secondary", ""), rows)


def _transformer(rating: Rating) -> Table:
    values = rating.sst.transformer.model_dump() | {"i_magnetising_max": rating.i_magnetising_max}
    fields = Transformer.model_fields.items()
    return Table(
        "Transformer", (), [(name, si(values[name], unit_of(f)), f.description) for name, f in fields]
    )


def _operating_point(rating: Rating) -> Table:
    duties = (
        rating.v_winding / (n * stage.v_dc) for n, stage in zip(rating.turns, rating.stages, strict=True)
    )
    rows = [
        ("power", si(rating.sst.circuit.power, "W"), "In either direction"),
        ("v_winding", si(rating.v_winding, "V"), "Height of the square wave"),
        ("i_ac", si(rating.i_ac, "A"), "Plateau of the current"),
        ("reversal", si(rating.reversal * rating.t_half_period, "s", 3), "By which the sender leads"),
        ("d_ac", " and ".join(f"{duty:.3f}" for duty in duties), "Of the primary and the secondary"),
        ("i_magnetising", si(rating.i_magnetising, "A"), "Peak of its triangle"),
        ("AC loop", f"{si(rating.r_loop, 'ohm')}, {si(rating.l_loop, 'H')}", "Windings and both sides' arms"),
        ("c_bus", si(rating.c_bus, "F"), "On the secondary, as voltage mode is tuned for"),
    ]
    return Table(
        "Operating point at rated power", (), rows, "The winding's values are referred to the primary."
    )


def _operating_range(rating: Rating) -> Table:
    primary, secondary = ([s.limits["v_dc_min"], s.circuit.v_dc, s.limits["v_dc_max"]] for s in rating.sides)
    rows = [[si(v_p, "V"), *(si(rating.reach((v_p, v_s)), "W", 3) for v_s in secondary)] for v_p in primary]
    note = "The most power through the winding, with its current at the limit. The outer voltages trip."
    return Table("Operating range", ("primary \\ secondary", *(si(v, "V") for v in secondary)), rows, note)
