from plugin_fixtures import install  # noqa: F401
