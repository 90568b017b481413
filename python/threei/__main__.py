"""`python -m threei`."""

from threei.cli import launch

if __name__ == "__main__":
    launch()
