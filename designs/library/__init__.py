"""The ready-made designs: TOML files beside this one."""
