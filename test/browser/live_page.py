"""The live page as a person uses it, and sensors for it to show."""

import re
from base64 import b64decode

import cv2
import numpy as np
from selenium.webdriver.common.by import By
from sensor_msgs.msg import CompressedImage, LaserScan, PointCloud2

from extrinsic_calib.model.measurement import Image, Scan
from extrinsic_calib.report import overlay
from extrinsic_calib.ros import wire

SIZES = {"laptop": (1366, 768), "phone": (390, 780), "phone_on_its_side": (780, 360)}
_PIXELS = """
const image = arguments[0], canvas = Object.assign(document.createElement("canvas"),
    {width: image.naturalWidth, height: image.naturalHeight});
if (!image.complete || !canvas.width) return null;
canvas.getContext("2d").drawImage(image, 0, 0);
return canvas.toDataURL().split(",")[1];
"""


class Page:
    """Waiting on it keeps the robot's node spinning, and calls `meanwhile`."""

    def __init__(self, browser, robot, size):
        self.browser, self.robot, self.meanwhile = browser, robot, None
        self.address = robot.wait(lambda: re.search(r"live page is at (\S+)", robot.log()))[1]
        self.resize(size)
        browser.get(self.address)

    def resize(self, size):
        self.size, (width, height) = size, SIZES[size]
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": size != "laptop"}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def wait(self, condition):
        return self.robot.wait(
            condition, lambda: (self.meanwhile and self.meanwhile(), self.robot.spin(0.3)), 180
        )

    def texts(self, selector):
        code = "return [...document.querySelectorAll(arguments[0])]"
        code += ".filter(e => e.getClientRects().length).map(e => e.innerText)"
        return self.browser.execute_script(code, selector)

    def shows(self, selector, words):
        self.wait(lambda: any(words in each for each in self.texts(selector)))

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def press(self, selector):
        button = self.find(selector)
        self.wait(lambda: button.is_displayed() and button.is_enabled())
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", button)
        button.click()

    def picture(self, frame):
        """BGR, or None while there is none."""
        data = self.browser.execute_script(_PIXELS, self.find(f"img[alt='What {frame} sees']"))
        return data and cv2.imdecode(np.frombuffer(b64decode(data), np.uint8), cv2.IMREAD_COLOR)

    def check_and_keep(self, name):
        """The step is large and wholly on the first screen, nothing is too wide, and buttons fit a finger."""
        run, (width, height) = self.browser.execute_script, SIZES[self.size]
        run("scrollTo(0, 0)")
        fits = "const [a, b] = [step, room].map(e => e.getBoundingClientRect());"
        self.wait(lambda: run(f"{fits} return a.height <= b.height && step.scrollWidth <= room.clientWidth"))
        self.browser.save_screenshot(self.robot.folder / f"{name}_{self.size}.png")
        assert run("return parseFloat(getComputedStyle(step).fontSize)") >= 60
        assert run("return hero.getBoundingClientRect().bottom") < height
        assert run("return hero.scrollHeight <= hero.clientHeight && hero.scrollWidth <= hero.clientWidth")
        assert run("return document.documentElement.scrollWidth") <= width
        boxes = run(
            "return [...document.querySelectorAll('nav :not([hidden])')].map(e => e.getBoundingClientRect())"
        )
        assert all(
            min(box["width"], box["height"]) >= 44 and 0 <= box["left"] < box["right"] <= width
            for box in boxes
        )

    def close(self):
        """Nothing went wrong in it, and it reached no server but its own."""
        names = self.browser.execute_script(
            "return performance.getEntriesByType('resource').map(e => e.name)"
        )
        assert names and all(each.startswith(self.address.partition("?")[0]) for each in names)
        self.browser.get("about:blank")
        self.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        assert [each for each in self.browser.get_log("browser") if each["source"] != "network"] == []


class Drivers:
    """Publishes a scenario's measurements of one moment, each time that it is called."""

    def __init__(self, robot, scenario):
        kinds = {"camera": CompressedImage, "lidar": PointCloud2, "range_finder": LaserScan}
        self._messages = []
        self._publishers = [
            robot.node.create_publisher(kinds[each.sensor.kind], each.sensor.source, 2)
            for each in scenario.sensors
        ]

    def show(self, scenario, time):
        rng, self._messages = np.random.default_rng(0), []
        for each in scenario.sensors:
            instant = each.times(time + 1e-6)[-1]
            self._messages.append(_message(each, each.capture(scenario.scene, instant, rng)))

    def __call__(self):
        for publisher, message in zip(self._publishers, self._messages, strict=False):
            publisher.publish(message)

    def listeners(self):
        return sum(each.get_subscription_count() for each in self._publishers)


def _message(simulated, measurement):
    frame, stamp = simulated.sensor.frame, measurement.stamp
    if isinstance(measurement, Image):
        data = overlay.jpeg(measurement.colour, 90)
        return CompressedImage(header=wire.header(frame, stamp), format="jpeg", data=data)
    if not isinstance(measurement, Scan):
        return wire.cloud_message(frame, stamp, measurement.points, {"time": measurement.times.astype("f4")})
    first, second, last = simulated.angles[[0, 1, -1]].tolist()
    ranges = np.full(len(simulated.angles), np.inf)
    ranges[np.round(measurement.times / simulated.delays[1]).astype(int)] = measurement.ranges
    sweep = {"angle_min": first, "angle_max": last, "angle_increment": second - first, "range_max": 30.0}
    return LaserScan(header=wire.header(frame, stamp), ranges=ranges.tolist(), **sweep)
