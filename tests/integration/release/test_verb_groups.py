"""The second list of verbs in the overview is documented as fully as the first."""

import re

from release import test_command_line as first_list
from harness import SOURCE, rbstfs

HEADING = "Verbs for sharing and safe keeping"


def test_help_pages_and_completion_cover_the_second_list():
    listed = first_list.section(rbstfs("--help").stdout, HEADING + ":", "\n")
    verbs = re.findall(r"^  (\S+)", listed, re.M)
    page = (SOURCE / "docs/man/rbstfs.1.scd").read_text()
    described = first_list.section(page, "# " + HEADING.upper(), "# ")
    assert sorted(re.findall(r"(?:^|, )\*([a-z-]+)\*", described, re.M)) == sorted(verbs)
    assert first_list.complete("") >= {*first_list.VERBS, *verbs}
    for verb in verbs:
        first_list.test_help_page_and_completion_agree_with_the_parser(verb)
