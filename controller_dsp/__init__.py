"""The mathematics: converter description, averaged model, control laws and number formats. No HDL."""
