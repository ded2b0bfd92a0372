from plugin_fixtures import cli, install  # noqa: F401
