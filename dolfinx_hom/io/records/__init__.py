"""Results as JSON objects, whose keys docs/commands.md lists. Start at `layout`."""
