// Stands between `rtl_core.cpp` and mmc_core, for speed. Verilator evaluates all logic behind a top-level
// input on every call, so the inputs pass through registers that load only when one of them has changed.
module shell (
    input aclk,
    input load,
    input reset, adc_strobe, fault, s_axi_awvalid, s_axi_arvalid,
    input [16 * `CHANNELS - 1:0] adc_codes,
    input [`ADDRESS_BITS - 1:0] s_axi_address,
    input [31:0] s_axi_wdata,
    output adc_start, out_of_reach, limiting, running, s_axi_awready, s_axi_arready, s_axi_rvalid,
    output [31:0] s_axi_rdata, monitor_d_dc, monitor_d_ac, monitor_i_ac_ramped, monitor_v_sigma_ref,
`ifdef CONTACTORS
    input contactor_closed, secondary_contactor_closed,
    output contactor_main, contactor_precharge, secondary_contactor_main, secondary_contactor_precharge,
`endif
`ifdef SECONDARY_CELLS
    output secondary_out_of_reach, secondary_limiting,
    output [31:0] secondary_monitor_d_dc, secondary_monitor_d_ac,
    output [31:0] secondary_monitor_i_ac_ramped, secondary_monitor_v_sigma_ref,
`ifdef SINGLE_SIGNAL
    output [4 * `SECONDARY_CELLS - 1:0] secondary_gate_pwm,
    output secondary_gate_enable,
`elsif LINKED
    output [4 * `SECONDARY_CELLS - 1:0] secondary_link_tx,
    input [4 * `SECONDARY_CELLS - 1:0] secondary_link_rx,
`else
    output [4 * `SECONDARY_CELLS - 1:0] secondary_gate_insert, secondary_gate_bypass,
`endif
`endif
`ifdef SINGLE_SIGNAL
    output [4 * `CELLS - 1:0] gate_pwm,
    output gate_enable
`elsif LINKED
    output [4 * `CELLS - 1:0] link_tx,
    input [4 * `CELLS - 1:0] link_rx
`else
    output [4 * `CELLS - 1:0] gate_insert, gate_bypass
`endif
);
  reg resetting, strobe, fault_pin, writing, reading;
  reg [$bits(adc_codes) - 1:0] codes;
  reg [`ADDRESS_BITS - 1:0] address;
  reg [31:0] data;
  always @(posedge load) begin
    resetting <= reset;
    strobe <= adc_strobe;
    fault_pin <= fault;
    writing <= s_axi_awvalid;
    reading <= s_axi_arvalid;
    codes <= adc_codes;
    address <= s_axi_address;
    data <= s_axi_wdata;
  end
`ifdef CONTACTORS
  reg [1:0] closed;
  always @(posedge load) closed <= {secondary_contactor_closed, contactor_closed};
`endif

  mmc_core mmc_core (
      .aclk, .aresetn(!resetting),
      .adc_start, .adc_strobe(strobe), .adc_codes(codes[16 * `PRIMARY_CHANNELS - 1:0]),
      .fault(fault_pin), .out_of_reach, .limiting, .running,
      .s_axi_awaddr(address), .s_axi_awvalid(writing), .s_axi_awready,
      .s_axi_wdata(data), .s_axi_wstrb(4'hF), .s_axi_wvalid(writing), .s_axi_bready(1'b1),
      .s_axi_araddr(address), .s_axi_arvalid(reading), .s_axi_arready,
      .s_axi_rdata, .s_axi_rvalid, .s_axi_rready(1'b1),
      .monitor_d_dc, .monitor_d_ac, .monitor_i_ac_ramped, .monitor_v_sigma_ref,
`ifdef CONTACTORS
      .contactor_main, .contactor_precharge, .contactor_closed(closed[0]),
`ifdef SECONDARY_CELLS
      .secondary_contactor_main, .secondary_contactor_precharge, .secondary_contactor_closed(closed[1]),
`endif
`endif
`ifdef SECONDARY_CELLS
      .secondary_adc_codes(codes[16 * `CHANNELS - 1:16 * `PRIMARY_CHANNELS]),
      .secondary_out_of_reach, .secondary_limiting, .secondary_monitor_d_dc, .secondary_monitor_d_ac,
      .secondary_monitor_i_ac_ramped, .secondary_monitor_v_sigma_ref,
`ifdef SINGLE_SIGNAL
      .secondary_gate_pwm, .secondary_gate_enable,
`elsif LINKED
      .secondary_link_tx, .secondary_link_rx,
`else
      .secondary_gate_insert, .secondary_gate_bypass,
`endif
`endif
`ifdef SINGLE_SIGNAL
      .gate_pwm, .gate_enable
`elsif LINKED
      .link_tx, .link_rx
`else
      .gate_insert, .gate_bypass
`endif
  );
endmodule
