"""The file formats: the only code that opens users' files."""
