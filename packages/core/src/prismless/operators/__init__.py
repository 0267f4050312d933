"""The measurement operator, and the plugins that provide one."""
