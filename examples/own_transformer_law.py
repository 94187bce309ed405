"""A control law of your own on both sides of a transformer."""

from mmc_mpc import Duties, Graph, Law, Signals, simulate


class PlainSide(Law):
    """Gives the winding the voltage that the core asks for, and damps the DC loop with a virtual resistor."""

    name = "plain-side"
    balances_cells = True

    def datapath(self, g: Graph, s: Signals) -> Duties:
        assert s.winding is not None
        c, timing = self.circuit, self.timing
        r_virtual = c.l_dc_loop / (3 * (timing.measuring_delay + timing.acting_delay)) / c.z_base
        v_delta = g.select(s.negative, -s.v_delta, s.v_delta)
        d_ac = g.clip((s.winding.voltage + s.winding.correction + v_delta) * s.inverse_ref, 0, 1)

        # Cancelling all of v_Δ would leave its mean with no restoring force.
        v_legs = s.v_dc + 0.8 * d_ac * v_delta + (s.i_dc - d_ac * s.i_ac_ref) * r_virtual
        return Duties(d_dc=v_legs * s.inverse_ref, d_ac=d_ac)


if __name__ == "__main__":
    metrics = simulate("sst", law=PlainSide, scenario="reversal", engine="fixed").metrics
    print(f"{metrics['power']:.0f} W, with {metrics['i_dc_ripple_pct']:.1f}% of ripple in i_dc")
