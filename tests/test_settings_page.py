from tools.build.settings_page import PAGE, page


def test_the_page_of_settings_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python -m tools.build.settings_page"


def test_it_gives_default_other_editions_range_and_meaning():
    row = next(line for line in page().splitlines() if "`mapping_radius`" in line)
    assert row.startswith("- `mapping_radius` 230 (1989: 280) (1988: 350) [100")
    assert "km" in row
