"""The core's end of the fibres to the cells. `docs/reference/link.md` specifies what they carry."""
