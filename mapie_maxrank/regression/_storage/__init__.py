"""The stored format, and one file per older format."""
