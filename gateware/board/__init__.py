"""What turns the core into a whole FPGA design: ADC interface, serial bridge, scope, and boards."""
