import signal

import pytest

from tests.support.processes import free_address, until
from tests.support.scenarios import write_scenario


@pytest.mark.long
def test_watching_outlives_the_controller_and_ends_cleanly(tmp_path, processes):
    address = free_address()
    path = write_scenario(tmp_path, controller={"listen": address})
    watcher = processes.start("sorc", "status", address, "--watch")

    def next_shows(words):
        seen = len(processes.log(watcher))
        until(lambda: words in processes.log(watcher)[seen:] or watcher.poll() is not None)
        assert watcher.poll() is None

    next_shows("cannot reach")
    controller = processes.start("sorc", "run", path)
    next_shows("Last plan")
    assert processes.start("sorc", "status", address, "--watch", "--site", "hom").wait(30) == 2
    controller.terminate()
    next_shows("Still trying")
    controller.wait()
    processes.start("sorc", "run", path)
    next_shows("Last plan")
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait(10) == 0
    assert not any(word in processes.log(watcher) for word in ("Traceback", "Aborted", "\x1b"))
