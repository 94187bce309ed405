"""The controller as Amaranth components. `core.MmcCore` joins them."""
