"""The guard round other libraries' parsers. Functions of the standard library play the parser."""

import os
import signal
import subprocess
import sys
import time

import pytest

from sddroot import InputError, SddrootError
from sddroot.io.outside import child, guard


def call(function, *arguments, size=0, library="math"):
    return guard.guarded(function, *arguments, library=library, size=size, remedy="Try again.")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(guard, "_LEAST_SECONDS", 0.1)


def test_a_crash_an_exit_and_an_error_are_refusals():
    with pytest.raises(InputError, match=r"crashed on it.*Try again"):
        call(os._exit, 1)
    with pytest.raises(InputError, match="SystemExit"):
        call(sys.exit, 1)
    with pytest.raises(InputError, match="ValueError: invalid literal"):
        call(int, "x")


def test_printing_reaches_neither_the_user_nor_the_answer(capfd):
    assert call(os.write, 1, b"out") == call(os.write, 2, b"err") == 3
    assert capfd.readouterr() == ("", "")


def test_an_endless_loop_in_compiled_code_is_stopped(impatient):
    with pytest.raises(InputError, match="no end"):
        call(sum, range(10**15))


def test_waiting_for_a_busy_machine_costs_nothing(impatient):
    assert call(time.sleep, 0.4) is None


def test_a_slow_machine_gets_more_time(monkeypatch):
    pytest.importorskip("resource")
    timers = []
    monkeypatch.setattr(time, "process_time", lambda: 5.0)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(signal, "setitimer", lambda _, seconds: timers.append(seconds))
    child._limit_time(2.0)
    assert timers == [20.0]


def test_without_timers_the_wall_clock_stops_a_loop():
    program = (
        f"import runpy, signal; del signal.setitimer; runpy.run_path({child.__file__!r})['_limit_time'](0.02)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program + "; sum(range(10**15))"], capture_output=True, timeout=60
    )
    assert b"Timeout" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the memory of a process")
def test_memory_grows_with_the_file(monkeypatch):
    monkeypatch.setattr(guard, "_LEAST_BYTES", 10**7)
    allocation = "len(bytes(10**8))"
    with pytest.raises(InputError, match="more memory"):
        call(eval, allocation, {})
    assert call(eval, allocation, {}, size=10**6) == 10**8


def test_a_missing_library_is_not_the_fault_of_the_file():
    with pytest.raises(SddrootError, match="No module named 'absent'") as error:
        call(int, "1", library="absent")
    assert not isinstance(error.value, InputError)


def test_without_an_interpreter_the_parser_runs_here(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert call(os.getpid) == os.getpid()
