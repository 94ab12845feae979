"""Debian's Chromium, headless, kept off the network."""

import os
from contextlib import contextmanager

from selenium import webdriver

from tests.support.reference import system_tool

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1240,1600",
)


@contextmanager
def chromium(url):
    options = webdriver.ChromeOptions()
    options.binary_location = system_tool("chromium")
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(system_tool("chromedriver"))) as browser:
        browser.get(url)
        yield browser


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
    return browser.execute_script(script, selector)


def errors(browser):
    return [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def as_a_phone(browser):
    screen = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def overflowing(browser):
    """What is wider than the phone, or than its own box."""
    return browser.execute_script(
        "return [...document.querySelectorAll('html, section, .card, .rows, td, ul, table')]"
        ".filter((each) => each.scrollWidth > Math.min(each.clientWidth + 1, 360))"
        ".map((each) => `${each.tagName} ${each.textContent.slice(0, 40)}`)"
    )
