import multiprocessing

import msgspec
from aftershock.service.engine.refits import Job, run_job
from aftershock.service.worker.refit_processes import RefitProcesses
from streams import Stream, event


def a_job():
    stream = Stream()
    stream.feed(*(event(str(n), 3 * n) for n in range(20)))
    return Job("forecast", msgspec.json.encode(stream.model("A", "forecast").evidence()))


def test_another_process_gives_the_same_bytes_and_is_replaced_if_it_dies():
    pool, job = RefitProcesses(1, timeout=120), a_job()
    try:
        assert pool.submit(job).result().parameters == run_job(job).parameters is not None
        (process,) = multiprocessing.active_children()
        process.kill()
        assert pool.submit(job).result().outcome == "ok"
    finally:
        pool.close()
    for process in multiprocessing.active_children():
        process.join()


def test_a_refit_that_takes_too_long_is_ended_and_fails():
    pool = RefitProcesses(1, timeout=0.001)
    result = pool.submit(a_job()).result()
    assert (result.outcome, result.parameters) == ("failed", None)
    assert "took more than" in result.cause
    assert not multiprocessing.active_children()
    pool.close()


def test_for_the_engine_a_time_out_is_no_result():
    pool, job, setbacks = RefitProcesses(1, timeout=0.001), a_job(), []
    try:
        result = pool.see_through(job, lambda _, setback: setbacks.append(setback.cause)).result()
    finally:
        pool.close()
    assert (result.parameters, setbacks[0]) == (run_job(job).parameters, "it took more than 0.001 s")
    for process in multiprocessing.active_children():
        process.join()
