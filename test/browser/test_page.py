"""report.html in Chromium."""

import numpy as np
import pytest
from helpers import run
from results import MARKUP, mixed_result, pictures, with_lens, with_views
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.close_ups import CloseUp
from extrinsic_calib.report.page import report_html
from extrinsic_calib.sim.moving_scenarios import roughly_known_car
from extrinsic_calib.sim.recorder import record


@pytest.fixture
def show(browser, tmp_path):
    def show(page, width=1200):
        (tmp_path / "alone.html").write_text(page, "utf-8")
        browser.set_window_size(width, 900)
        browser.get((tmp_path / "alone.html").as_uri())
        return browser

    yield show
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def strokes(browser):
    code = "return [...rig.querySelectorAll('polyline')].flatMap(e => [...e.points].map(p => [p.x, p.y]))"
    return np.array(browser.execute_script(code))


def test_the_commands_report_shows_everything_with_no_other_file(show, tmp_path):
    record(roughly_known_car(2, 7), tmp_path / "bag")
    assert run("calibrate", tmp_path / "bag", "--method", "refine", "--out", tmp_path).returncode == 0
    browser = show((tmp_path / "report.html").read_text("utf-8"))
    assert browser.find_element(By.TAG_NAME, "body").text.startswith("The calibration is good")
    images = browser.find_elements(By.TAG_NAME, "img")
    assert [each.get_property("naturalWidth") for each in images] == [384] * 6
    assert [each.get_attribute("alt").split(":")[0] for each in images] == ["Before", "After"] * 3
    assert images[0].get_attribute("src") != images[1].get_attribute("src")
    boxes = browser.execute_script(
        "return [...document.querySelectorAll('.dots')].map(e => e.getBBox().width)"
    )
    assert len(boxes) == 3 and min(boxes) > 200
    small = images[0].size["width"]
    images[0].click()
    assert browser.find_element(By.CSS_SELECTOR, "#enlarged img").size["width"] > 1.9 * small


def test_a_picture_is_enlarged_by_the_keyboard_and_ticked_views_make_the_command(show):
    close_ups = [CloseUp(name, "eye", "lidar", pictures()[0].after) for name in ("a", "c")]
    page = report_html(with_views("a", "b", "c"), Settings(out="my run"), close_ups=close_ups)
    browser = show(page, 400)
    assert browser.execute_script("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")
    dialog, buttons = browser.find_element(By.ID, "enlarged"), browser.find_elements(By.CLASS_NAME, "enlarge")
    buttons[0].send_keys(Keys.ENTER)
    assert dialog.is_displayed() and dialog.text.startswith("a: lidar on eye")
    ActionChains(browser).send_keys(Keys.ARROW_RIGHT).perform()
    assert dialog.text.startswith("c: lidar on eye")
    assert dialog.find_element(By.TAG_NAME, "img").get_property("naturalWidth") > 0
    ActionChains(browser).send_keys(Keys.ESCAPE).perform()
    WebDriverWait(browser, 5).until(lambda _: browser.switch_to.active_element == buttons[1])
    assert not dialog.is_displayed()

    command, boxes = browser.find_element(By.ID, "command"), browser.find_elements(By.TAG_NAME, "input")
    assert command.text == "extrinsic-calib solve 'my run' --without-views b"
    boxes[-1].send_keys(Keys.SPACE)  # under the close-up of c
    assert boxes[2].is_selected() and command.text == "extrinsic-calib solve 'my run' --without-views b c"
    browser.find_element(By.ID, "copy").click()
    assert browser.find_element(By.ID, "copy").text == "Copied"
    assert browser.execute_script("return String(getSelection())") == command.text
    for box in boxes[1:3]:
        box.send_keys(Keys.SPACE)
    assert command.text == "extrinsic-calib solve 'my run' --all-views"


def test_the_rig_turns_by_mouse_and_by_keys(show):
    browser = show(report_html(mixed_result(), Settings()))
    rig, first = browser.find_element(By.ID, "rig"), strokes(browser)
    rig.send_keys(Keys.ARROW_LEFT)
    assert np.abs(strokes(browser) - first).max() > 5
    rig.send_keys(Keys.ARROW_RIGHT)
    assert np.abs(strokes(browser) - first).max() < 0.2
    ActionChains(browser).drag_and_drop_by_offset(rig, 80, 20).perform()
    dragged = strokes(browser)
    assert np.abs(dragged - first).max() > 30
    ActionChains(browser).move_by_offset(30, 0).perform()
    assert np.array_equal(strokes(browser), dragged)


def test_the_map_of_projection_fills_the_image_in_the_legends_colours(show):
    browser = show(report_html(with_lens(), Settings()), 400)
    figure = browser.find_element(By.CSS_SELECTOR, ".maps figure")
    bands, keys = (figure.find_elements(By.CSS_SELECTOR, each) for each in (".band", ".legend span"))
    fills = [each.value_of_css_property("color") for each in bands]
    assert len(set(fills)) > 2 and fills == [each.value_of_css_property("border-left-color") for each in keys]
    assert bands[0].value_of_css_property("fill") != "none" and bands[-1].size["width"] > 200
    assert browser.execute_script("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")


def test_a_name_is_shown_and_never_run_and_a_narrow_window_holds_the_page(show):
    browser = show(report_html(mixed_result(MARKUP), Settings(), pictures(MARKUP)), 400)
    assert browser.title == "Calibration: failed" and len(browser.find_elements(By.TAG_NAME, "img")) == 2
    assert browser.find_element(By.CSS_SELECTOR, ".verdict a").text == MARKUP
    assert MARKUP in [each.text for each in browser.find_elements(By.CSS_SELECTOR, "#rig text")]
    assert browser.execute_script("const e = document.documentElement; return e.scrollWidth <= e.clientWidth")
