"""Hypothesis looks for a history on which a mount and a host folder disagree, and shrinks it."""

import random

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from harness import SEED, TINY, require_fuse, scaled
from twins import INTERRUPTIONS, LINKS_AND_MOVES, ON_A_FULL_VOLUME, OPERATIONS, FullTwins, Twins

# Gives every operation something to act on from the first step.
OPENING = [("mkdir", [0, 1]), ("mkdir", [11, 1]), ("create", [2, 1, 11, 1]), ("link", [0, 23]),
           ("open", [0, 0])]


def machine(new_lab, operations, image_settings):
    numbers = st.lists(st.integers(0, 999), min_size=5, max_size=5)

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.lab = new_lab()
            self.twins = Twins(self.lab, **image_settings)
            for step in OPENING:
                self.twins.step(*step)

        @rule(steps=st.lists(st.tuples(st.sampled_from(operations), numbers), min_size=4))
        def operate(self, steps):
            for step in steps:
                self.twins.step(*step)

        @rule(name=st.sampled_from(INTERRUPTIONS))
        def interrupt(self, name):
            getattr(self.twins, name)()

        def teardown(self):
            try:
                self.twins.finish()
            finally:
                self.twins.close()
                self.lab.close()

    return Machine


@pytest.mark.parametrize("operations", [list(OPERATIONS), LINKS_AND_MOVES], ids=["all", "links"])
@pytest.mark.parametrize(
    "image_settings",
    [{}, {"size": "8M", "geometry": TINY, "times": "explicit"}],
    ids=["default", "tiny-explicit"],
)
def test_a_mount_behaves_as_a_host_folder(new_lab, operations, image_settings):
    require_fuse()
    run_state_machine_as_test(
        machine(new_lab, operations, image_settings),
        settings=settings(
            max_examples=scaled(4, 100),
            stateful_step_count=25,
            derandomize=True,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )


@pytest.mark.parametrize("image_settings", [{}, {"size": "4M", "geometry": TINY}],
                         ids=["default", "tiny"])
def test_a_full_volume_shows_what_it_accepted_and_no_more(lab, image_settings):
    chance = random.Random(SEED)
    twins = FullTwins(lab, **image_settings)
    try:
        for step in OPENING:
            twins.step(*step)
        for _ in range(scaled(3, 40)):
            for name in "create", "create":
                twins.step(name, chance.choices(range(1000), k=5))
            for handle in range(3):
                twins.step("open", [chance.randrange(1000), 0])
                twins.step("truncate", [handle, -1])
            for _ in range(4):
                twins.fill()
                if chance.randrange(2):
                    twins.relieve()
                for name in chance.choices(ON_A_FULL_VOLUME, k=15):
                    twins.step(name, chance.choices(range(1000), k=5))
            twins.remount()
        twins.finish()
    finally:
        twins.close()
    assert twins.refusals > 20
