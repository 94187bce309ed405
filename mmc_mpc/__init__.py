"""An FPGA controller for the arm-inductor-less modular multilevel converter."""
