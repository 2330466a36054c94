"""An optimised build carries the compiler's and the linker's defences."""

import re

import pytest

from support import program, run, strain


@pytest.mark.parametrize("name", ["lostd", "lostctl", "lostdig", "lostimport"])
def test_a_release_binary_is_hardened(name):
    if strain.sanitized():
        pytest.skip("hardening is checked on a build without sanitizers")
    elf = run("readelf", "--wide", "--program-headers", "--dynamic", "--dyn-syms",
              program(name)).stdout
    assert re.search(r"FLAGS_1.*NOW PIE", elf) and "GNU_RELRO" in elf
    assert re.search(r"GNU_STACK.* RW ", elf)
    assert "__stack_chk_fail" in elf and re.search(r"__v?snprintf_chk", elf)
    assert not re.search(r" (__)?(strcpy|strcat|sprintf|gets|system|popen)(_chk)?@", elf)
