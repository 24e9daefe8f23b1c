"""The subcommands. Each has `configure(parser)` and `execute(options, comm) -> exit status`."""
