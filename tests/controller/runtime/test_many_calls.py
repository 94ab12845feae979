import asyncio
from datetime import timedelta

import numpy as np
import pytest

from controller.runtime.tasks import result_of
from controller.runtime.workers import WorkerError

MINUTE = timedelta(minutes=1)


async def test_other_tasks_run_while_many_calls_are_prepared(workers):
    events = []

    async def call(number):
        events.append("call")
        return await workers.run(MINUTE, abs, -number)

    async def other():
        while True:
            events.append("other")
            await asyncio.sleep(0)

    beside = asyncio.create_task(other())
    assert await workers.keep_busy(map(call, range(600))) == list(range(600))
    beside.cancel()
    assert "call call call" not in " ".join(events)


async def test_a_call_that_fails_among_many_is_raised(workers):
    with pytest.raises(WorkerError, match="invalid literal"):
        await workers.keep_busy(workers.run(MINUTE, int, text) for text in ("1", "x", "3"))


@pytest.mark.parametrize(
    "array",
    [
        np.arange(12.0).reshape(3, 4).T,
        np.arange(9, dtype=np.float32)[::2],
        np.array(True),
        np.empty((0, 3), dtype=np.intp),
        np.array(["a", "bc"]),
        np.arange(3, dtype=">f8"),
    ],
)
async def test_an_array_comes_back_from_a_worker_as_it_went(workers, array):
    back = await workers.run(MINUTE, np.asarray, array)
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable


def test_a_large_result_is_never_formatted():
    class Unprintable:
        def __repr__(self):
            shown.append(self)
            return ""

    async def work():
        return Unprintable()

    shown = []
    assert isinstance(result_of(work()), Unprintable)
    assert not shown
