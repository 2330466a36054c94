"""A server process with its output in a file."""

import subprocess

from .env import PATIENCE, program, wait_for


class Process:
    def __init__(self, name, log_path):
        self.name = name
        self.log_path = log_path
        self.popen = None

    @property
    def pid(self):
        return self.popen.pid

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    @property
    def log(self):
        """All that it has written, over all its starts."""
        return self.log_path.read_text("utf-8", "replace") if self.log_path.exists() else ""

    def spawn(self, command, ready, **options):
        assert not self.running, f"{self.name} is running already"
        with open(self.log_path, "ab") as log:
            self.popen = subprocess.Popen(
                [program(str(command[0])), *map(str, command[1:])],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
        wait_for(lambda: not self.running or ready(), f"{self.name} to start")
        if not self.running:
            status, self.popen = self.popen.returncode, None
            raise AssertionError(f"{self.name} exited with {status}:\n{self.log}")

    def wait_log(self, text, count=1):
        wait_for(lambda: self.log.count(text) >= count, f"{text!r} in the log of {self.name}")

    def stop(self):
        """Sends SIGTERM and returns the exit status; None if it was not started."""
        popen, self.popen = self.popen, None
        if popen is None:
            return None
        popen.terminate()
        try:
            return popen.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            popen.kill()
            return popen.wait()

    def kill(self):
        popen, self.popen = self.popen, None
        popen.kill()
        popen.wait()
