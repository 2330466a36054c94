"""Headless Chromium on a node's map page."""

import os

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.actions.action_builder import ActionBuilder

from .env import program, wait_for

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
POSITION = """
    const [position, done] = arguments;
    import("./map.js").then(({ map }) => {
      const box = map.getContainer().getBoundingClientRect();
      const { x, y } = map.latLngToContainerPoint(position);
      done([box.left + x, box.top + y]);
    });"""


class Browser:
    def __init__(self, lab, *flags):
        options = webdriver.ChromeOptions()
        options.binary_location = program("chromium")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        for flag in [*FLAGS, *as_root, f"--user-data-dir={lab.dir}/chromium",
                     "--window-size=1400,900", *flags]:
            options.add_argument(flag)
        service = Service(program("chromedriver"), port=lab.port())
        self.driver = webdriver.Chrome(service=service, options=options)
        lab.callback(self.driver.quit)

    def open(self, node, fragment=""):
        self.driver.get("about:blank")
        self.problems()
        self.driver.get(node.admin_url + "/" + fragment)
        wait_for(lambda: self.texts("#legend b")[0], "the boundaries to be drawn")
        return self

    def texts(self, selector):
        """Read in one step, since the page redraws itself."""
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)",
            selector)

    def wait_text(self, selector, text):
        wait_for(lambda: any(text in t for t in self.texts(selector)), f"{text!r} in {selector}")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def point_at(self, position, click=False):
        x, y = self.driver.execute_async_script(POSITION, position)
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(round(x), round(y))
        if click:
            actions.pointer_action.click()
        actions.perform()

    def view(self):
        """The latitude and longitude of the map's centre, and its zoom."""
        return self.driver.execute_async_script("""import("./map.js").then(({ map }) =>
            arguments[0]([map.getCenter().lat, map.getCenter().lng, map.getZoom()]))""")

    def shapes(self):
        """The colour and the longitudes of each polygon that is drawn."""
        return self.driver.execute_async_script("""import("./map.js").then(({ map }) => {
            const found = [];
            map.eachLayer((l) => l instanceof L.Polygon && found.push(
              [l.options.color, l.getBounds().getWest(), l.getBounds().getEast()]));
            arguments[0](found);
        })""")

    def colour(self, name):
        return self.driver.execute_script(
            "return getComputedStyle(document.body).getPropertyValue(arguments[0]).trim()",
            f"--{name}")

    def ask(self, text):
        self.find("#location").clear()
        self.find("#location").send_keys(text + "\n")

    def problems(self):
        """Script errors, failed loads and breaches of the security policy since the last call."""
        return [e["message"] for e in self.driver.get_log("browser") if e["level"] == "SEVERE"]
