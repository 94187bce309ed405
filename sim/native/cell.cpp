// `mmc_cell.v`, compiled by Verilator.
#include "Vtop.h"
#include "cell_logic.hpp"
#include "export.hpp"

namespace {

class Cell : public CellLogic {
  public:
    Cell() { top.eval(); }

    Outputs tick(Inputs in) override {
        top.link_rx = in.link_rx, top.driver_fault = in.driver_fault, top.adc_dout = in.adc_dout;
        top.clk = 1;
        top.eval();
        top.clk = 0;
        top.eval();
        return {bool(top.link_tx), bool(top.gate_insert), bool(top.gate_bypass), bool(top.adc_cs_n), bool(top.adc_sclk), bool(top.adc_din)};
    }

  private:
    VerilatedContext context;
    Vtop top{&context, ""};
};

}  // namespace

EXPORT CellLogic* cell_new() { return new Cell; }
