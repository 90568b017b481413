from threei.core.output import toml_text

__all__ = ["toml_text"]
