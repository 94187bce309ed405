"""A control law of your own, run in floating point and then as gateware."""

from mmc_mpc import Duties, Graph, Law, Signals, simulate


class VirtualResistor(Law):
    """Cancels most of v_Δ in the DC loop, damps that loop with a virtual resistor, and trims i_ac."""

    name = "virtual-resistor"

    def datapath(self, g: Graph, s: Signals) -> Duties:
        # Plain Python numbers become constants of the gateware. Signals are per unit.
        c, timing = self.circuit, self.timing
        r_ac = c.r_ac_loop / c.z_base
        r_virtual = c.l_dc_loop / (3 * (timing.measuring_delay + timing.acting_delay)) / c.z_base

        trim = g.state("trim", limit=0.25)
        error = g.clip(s.i_ac_ref - s.i_ac, -0.5, 0.5)
        trim.update(g.select(s.active, trim + error * (r_ac * timing.t_sample / 1e-3), 0))
        d_ac = g.clip(s.i_ac_ref * r_ac + trim, 0, 1)

        # Cancelling all of v_Δ would leave its mean with no restoring force.
        v_delta = 0.8 * g.select(s.negative, -s.v_delta, s.v_delta)
        v_legs = s.v_dc + d_ac * v_delta + (s.i_dc - d_ac * s.i_ac_ref) * r_virtual
        return Duties(d_dc=v_legs * s.inverse_ref, d_ac=d_ac)


if __name__ == "__main__":
    for engine in ("float", "rtl"):
        metrics = simulate("mvdc", law=VirtualResistor, engine=engine).metrics
        print(f"{engine}: {metrics['power']:.0f} W, with {metrics['i_dc_h2_pct']:.2f}% of 2ω in i_dc")
