"""The parts of the processor, whose top is `gateware/datapath.py`."""
