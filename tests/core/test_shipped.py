from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_shipped_file_is_credited_and_its_tool_exists():
    data = ROOT / "data"
    named = set((data / "README.md").read_text(encoding="utf-8").split("`")[1::2])
    files = {path.relative_to(data).as_posix() for path in data.rglob("[!.]*") if path.is_file()}
    assert {name for name in files - named if name.split("/")[0] + "/" not in named} == {"README.md"}
    tools = [name for name in named if name.endswith(".py") and " " not in name]
    assert tools and [name for name in tools if not (ROOT / "tools" / name).exists()] == []
