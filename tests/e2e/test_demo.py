"""The README's demonstration."""

import re
import shlex
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

from support import BUILD, ROOT, run, wait_for
from support.ports import accepts


def test_the_demo_shows_its_tour_beside_a_busy_port_and_cleans_up(lab):
    busy = lab.enter_context(socket.socket())
    with suppress(OSError):  # busy already
        busy.bind(("127.0.0.1", 8080))
        busy.listen()
    demo = lab.spawn(sys.executable, ROOT / "contrib/demo/forest.py", BUILD)
    wait_for(lambda: "Ctrl-C" in demo.log or not demo.running, "the tour", timeout=300)
    assert demo.running, demo.log
    _, forest, cold, warm, trace, _, diverted, prefill, outage, guess, rest = demo.log.split(
        "\n== ")

    assert ":8080/" not in forest
    assert "sip:psap@wien.at.example" in cold and "sip:psap@wien.at.example" in warm
    assert "1 from upstream, 1 from the cache" in warm
    assert re.search(r"(?s)fg\.at\.example.*finland\.example.*sip:esrp@fi\.example", trace)
    assert "sip:spare@wien.at.example" in diverted and "1 from upstream" in diverted
    assert re.search(r"austria +urn:service:sos +region +1 ", prefill)
    assert "sip:psap@steiermark.at.example" in outage
    assert "sip:psap@innsbruck.at.example" in guess and re.search("fallback: +substitution", guess)
    suggested = [shlex.split(line) for line in rest.splitlines() if "/cmd/" in line]
    civic, police, dump = (run(*command).stdout for command in suggested)
    assert "sip:psap@innsbruck.at.example" in civic
    assert "sip:polizei@wien.at.example" in police
    assert "sip:psap@tirol.at.example" in dump

    demo.popen.send_signal(signal.SIGINT)
    assert demo.popen.wait(60) == 0
    assert not Path(re.search(r"logs are in (.*)\. Ctrl", rest)[1]).exists()
    pids = re.findall(r"pid (\d+)", rest)
    assert len(pids) == 8 and not [pid for pid in pids if Path("/proc", pid).exists()]
    assert not accepts(int(re.search(r"nsd.*:(\d+)", forest)[1]))
