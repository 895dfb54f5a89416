"""A program written against a release keeps working. The list in offered.txt may only grow."""

import hashlib

import pytest
from released.offered import RELEASED, offered

# How many lines each released commit has, and their digest.
RELEASES = {"e360578": (2265, "b226a88637932351"), "7f15116": (3993, "690095b04c669b8a")}


def test_all_that_was_released_is_still_offered():
    assert sorted(set(RELEASED.read_text().splitlines()) - offered()) == []


@pytest.mark.parametrize("commit", RELEASES)
def test_the_list_has_only_grown(commit):
    count, digest = RELEASES[commit]
    lines = RELEASED.read_text().splitlines()[:count]
    assert hashlib.sha256("\n".join(lines).encode()).hexdigest()[:16] == digest
