"""The `rmps` command: one small module for each verb."""
