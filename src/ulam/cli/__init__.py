"""The `ulam` command. Each subcommand is a module with an `add_command` function."""
