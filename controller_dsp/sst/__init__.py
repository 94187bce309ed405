"""The solid-state transformer: two converters, front to front. `docs/how/transformer.md` has the reasons."""
