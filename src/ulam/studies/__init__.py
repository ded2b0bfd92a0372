"""`compare` and `tune_proposal`: one problem under many settings."""
