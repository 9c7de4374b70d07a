"""Reading and writing what people type: values, TOML tables and design files."""
