"""Fixtures and markers of the end-to-end tests; tests/README.md shows their use."""

import pytest

pytest.register_assert_rewrite("support")

from support import Lab, netns  # noqa: E402
from support.release import FORMAT_1, LAST, Release  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [i for i in items if not i.get_closest_marker("slow")]


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if pyfuncitem.get_closest_marker("netns") and not netns.inside():
        netns.rerun(pyfuncitem)
        return True
    return None


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed:
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Lab):
                report.sections += value.log_tails()


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as made:
        yield made


@pytest.fixture(scope="module")
def module_lab(tmp_path_factory):
    """A lab for servers that the tests of one file share."""
    with Lab(tmp_path_factory.mktemp("lab")) as made:
        yield made


@pytest.fixture(scope="session")
def released():
    """The last release, for lab.node(release=). Skips the test where there is no git history."""
    return Release(LAST)


@pytest.fixture(scope="session")
def format_1():
    """The release whose stores have format 1, to make large ones for the migration."""
    return Release(FORMAT_1)
