// One cell's compiled Verilog, as the rest of the simulator sees it.
#pragma once

struct CellLogic {
    struct Inputs {
        bool link_rx, driver_fault, adc_dout;
    };
    struct Outputs {
        bool link_tx, gate_insert, gate_bypass, adc_cs_n, adc_sclk, adc_din;
    };
    using Factory = CellLogic*();

    virtual ~CellLogic() = default;
    // One rising edge of its clock.
    virtual Outputs tick(Inputs) = 0;
};
