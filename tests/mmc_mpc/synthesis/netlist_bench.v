// Starts mmc_core on noisy samples, reads its registers, trips it, and logs every output on every clock.
// The test defines the macros.
`timescale 1ns / 1ps
module bench;
  reg aclk = 0, aresetn = 0, fault = 0, adc_strobe = 0;
  reg [16*`CHANNELS-1:0] adc_codes = 0, samples[0:`SAMPLES-1];
  reg [12:0] s_axi_awaddr = 0, s_axi_araddr = 0;
  reg [31:0] s_axi_wdata = 0;
  reg [3:0] s_axi_wstrb = 15;
  reg s_axi_awvalid = 0, s_axi_wvalid = 0, s_axi_arvalid = 0, s_axi_bready = 1, s_axi_rready = 1;
  `WIRES
  mmc_core core (`CONNECTIONS);

  always #5 aclk = ~aclk;
  always @(posedge aclk) if (aresetn) $display(`LOGGED);

  integer sample = 0;
  initial $readmemh("samples.hex", samples);
  always @(negedge aclk) begin
    adc_strobe = adc_start;
    if (adc_start) begin
      adc_codes = samples[sample];
      sample = (sample + 1) % `SAMPLES;
    end
  end

  task write(input [12:0] address, input [31:0] data);
    begin
      @(negedge aclk) {s_axi_awaddr, s_axi_wdata, s_axi_awvalid, s_axi_wvalid} = {address, data, 2'b11};
      repeat (2) @(negedge aclk);
      {s_axi_awvalid, s_axi_wvalid} = 0;
      repeat (5) @(negedge aclk);
    end
  endtask

  task read(input [12:0] address);
    begin
      @(negedge aclk) {s_axi_araddr, s_axi_arvalid} = {address, 1'b1};
      repeat (2) @(negedge aclk);
      s_axi_arvalid = 0;
      repeat (5) @(negedge aclk);
    end
  endtask

  initial begin
    repeat (4) @(negedge aclk);
    aresetn = 1;
    repeat (300) @(negedge aclk);
    `START
    repeat (`CLOCKS) @(negedge aclk);
    fault = 1;
    `READ_ALL
    $finish;
  end
endmodule
