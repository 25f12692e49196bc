#include "fs/verify/findings.h"

#include <stdlib.h>
#include <string.h>

enum { RUNS_LISTED_MAX = 64, PATH_BYTES_MAX = 64 << 20 };

static const struct term verdicts[] = {
    [VERDICT_CANONICAL] = {"canonical", "every byte follows from the header and the contents"},
    [VERDICT_NOT_STRICT] =
        {"not-strict", "the image is canonical, but holds choices that its maker was free to make"},
    [VERDICT_NOT_CANONICAL] = {"not-canonical",
                               "some bytes do not follow from the header and the contents"},
    [VERDICT_NEEDS_RECOVERY] = {"needs-recovery",
                                "the image is not at rest, and may hold its last changes"},
    [VERDICT_DAMAGED] = {"damaged", "part of the image fails authentication or cannot be read"},
    [VERDICT_WRONG_ROOT] = {"wrong-root", "the contents are not the ones expected"},
};

static const struct term checks[CHECKS] = {
    [CHECK_HEADERS] = {"headers", "Both headers are authentic and equal"},
    [CHECK_SUPERBLOCKS] = {"superblocks", "Both superblocks hold the root and the true totals"},
    [CHECK_JOURNAL] = {"journal", "The journal is filler, and no clean-up is pending"},
    [CHECK_OBJECTS] = {"objects", "Every object is present and authentic"},
    [CHECK_TREES] = {"trees", "Every tree has the one shape that its keys define"},
    [CHECK_RECORDS] = {"records", "Every entry is well formed, and its totals are true"},
    [CHECK_BODIES] = {"bodies", "File data, targets and attributes are in their one form"},
    [CHECK_LINKS] = {"links", "The link tree describes exactly the hard links"},
    [CHECK_COUNTS] = {"counts", "The root reaches every object, as often as its count says"},
    [CHECK_PLACEMENT] = {"placement", "Every object lies where the set of objects puts it"},
    [CHECK_TABLES] = {"tables", "Every table lists exactly its group"},
    [CHECK_PADDING] = {"padding", "Every object is padded with zeros"},
    [CHECK_FILLER] = {"filler", "Every other page holds its filler"},
    [CHECK_PARITY] = {"parity", "The hashes and the parity follow from the other pages"},
    [CHECK_STRICT] = {"strict", "The maker chose only the key, the parity and the files"},
    [CHECK_ROOT] = {"root", "The root digest is the one expected"},
    [CHECK_READING] = {"reading", "The device reads every page"},
};

static const struct problem_kind problems[PROBLEMS] = {
    [PROBLEM_HEADER_DIFFERS] = {"header-differs", CHECK_HEADERS, VERDICT_DAMAGED,
                                "this copy of the header differs from the one that opened"},
    [PROBLEM_SUPERBLOCK_DAMAGED] = {"superblock-damaged", CHECK_SUPERBLOCKS, VERDICT_DAMAGED,
                                    "this copy of the superblock is damaged"},
    [PROBLEM_SUPERBLOCK_WRONG] = {"superblock-wrong", CHECK_SUPERBLOCKS, VERDICT_NOT_CANONICAL,
                                  "this copy of the superblock does not match the contents"},
    [PROBLEM_LOOSE] = {"loose", CHECK_JOURNAL, VERDICT_NEEDS_RECOVERY,
                       "released objects are still to be erased"},
    [PROBLEM_JOURNAL_IN_USE] = {"journal-in-use", CHECK_JOURNAL, VERDICT_NEEDS_RECOVERY,
                                "the journal holds something other than filler"},
    [PROBLEM_OBJECT_DAMAGED] = {"object-damaged", CHECK_OBJECTS, VERDICT_DAMAGED,
                                "the object that belongs here is damaged or missing"},
    [PROBLEM_ROOT_UNREADABLE] = {"root-unreadable", CHECK_OBJECTS, VERDICT_DAMAGED,
                                 "the root object cannot be read"},
    [PROBLEM_ENTRIES_UNREADABLE] = {"entries-unreadable", CHECK_OBJECTS, VERDICT_DAMAGED,
                                    "a block of this directory's entries cannot be read"},
    [PROBLEM_DATA_UNREADABLE] = {"data-unreadable", CHECK_OBJECTS, VERDICT_DAMAGED,
                                 "some of this file's data cannot be read"},
    [PROBLEM_XATTRS_UNREADABLE] = {"xattrs-unreadable", CHECK_OBJECTS, VERDICT_DAMAGED,
                                   "the extended attributes cannot be read"},
    [PROBLEM_LINKS_UNREADABLE] = {"links-unreadable", CHECK_OBJECTS, VERDICT_DAMAGED,
                                  "a block of the link tree cannot be read"},
    [PROBLEM_RECORD_UNREADABLE] = {"record-unreadable", CHECK_LINKS, VERDICT_DAMAGED,
                                   "the link tree has no record for this hard link"},
    [PROBLEM_TREE_KEYS] = {"tree-keys", CHECK_TREES, VERDICT_NOT_CANONICAL,
                           "a block holds the wrong number of keys for its weight"},
    [PROBLEM_TREE_FANOUT] = {"tree-fanout", CHECK_TREES, VERDICT_NOT_CANONICAL,
                             "a block has the wrong fan-out for its weight"},
    [PROBLEM_TREE_WEIGHT] = {"tree-weight", CHECK_TREES, VERDICT_NOT_CANONICAL,
                             "a weight is not the number of keys below it"},
    [PROBLEM_TREE_SEPARATORS] = {"tree-separators", CHECK_TREES, VERDICT_NOT_CANONICAL,
                                 "a block's separators are not its keys of least priority"},
    [PROBLEM_TREE_ORDER] = {"tree-order", CHECK_TREES, VERDICT_NOT_CANONICAL,
                            "a key lies outside its section"},
    [PROBLEM_TREE_PRIORITY] = {"tree-priority", CHECK_TREES, VERDICT_NOT_CANONICAL,
                               "a key lies below one of greater priority"},
    [PROBLEM_ENTRY_MALFORMED] = {"entry-malformed", CHECK_RECORDS, VERDICT_NOT_CANONICAL,
                                 "an entry's name or record is malformed"},
    [PROBLEM_DIRECTORY_TOTALS] = {"directory-totals", CHECK_RECORDS, VERDICT_NOT_CANONICAL,
                                  "the number of subdirectories or of linked names is wrong"},
    [PROBLEM_NAME_TOTAL] = {"name-total", CHECK_RECORDS, VERDICT_NOT_CANONICAL,
                            "the root object's number of names is wrong"},
    [PROBLEM_BODY_FORM] = {"body-form", CHECK_BODIES, VERDICT_NOT_CANONICAL,
                           "a body stores trailing zeros, bytes past its end or a wrong load"},
    [PROBLEM_TARGET_MALFORMED] = {"target-malformed", CHECK_BODIES, VERDICT_NOT_CANONICAL,
                                  "the symlink's target is malformed"},
    [PROBLEM_XATTRS_MALFORMED] = {"xattrs-malformed", CHECK_BODIES, VERDICT_NOT_CANONICAL,
                                  "the attribute list is malformed"},
    [PROBLEM_LINK_MALFORMED] = {"link-malformed", CHECK_LINKS, VERDICT_NOT_CANONICAL,
                                "an entry of the link tree is malformed"},
    [PROBLEM_LINK_GROUP] = {"link-group", CHECK_LINKS, VERDICT_NOT_CANONICAL,
                            "a group of hard links has the wrong number of names"},
    [PROBLEM_LINK_LEADER] = {"link-leader", CHECK_LINKS, VERDICT_NOT_CANONICAL,
                             "a group of hard links is not led by its least id"},
    [PROBLEM_LINK_MISMATCH] = {"link-mismatch", CHECK_LINKS, VERDICT_NOT_CANONICAL,
                               "the link tree and the directories disagree"},
    [PROBLEM_OVER_CAPACITY] = {"over-capacity", CHECK_COUNTS, VERDICT_NOT_CANONICAL,
                               "the contents claim more than the image can hold"},
    [PROBLEM_WRONG_COUNT] = {"wrong-count", CHECK_COUNTS, VERDICT_NOT_CANONICAL,
                             "an object's count is not the number of its uses"},
    [PROBLEM_UNREACHABLE] = {"unreachable", CHECK_COUNTS, VERDICT_NOT_CANONICAL,
                             "the root does not reach this object"},
    [PROBLEM_WRONG_GROUP] = {"wrong-group", CHECK_PLACEMENT, VERDICT_NOT_CANONICAL,
                             "the object that belongs here lies in another group"},
    [PROBLEM_WRONG_SLOT] = {"wrong-slot", CHECK_PLACEMENT, VERDICT_NOT_CANONICAL,
                            "the object that belongs here lies elsewhere in the group"},
    [PROBLEM_TABLE_DAMAGED] = {"table-damaged", CHECK_TABLES, VERDICT_DAMAGED,
                               "a group's table is damaged"},
    [PROBLEM_TABLE_WRONG] = {"table-wrong", CHECK_TABLES, VERDICT_NOT_CANONICAL,
                             "a group's table does not match the contents"},
    [PROBLEM_PADDING] = {"padding", CHECK_PADDING, VERDICT_NOT_CANONICAL,
                         "an object's padding is not zero"},
    [PROBLEM_FILLER] = {"filler", CHECK_FILLER, VERDICT_NOT_CANONICAL,
                        "free space holds something other than filler"},
    [PROBLEM_EXCESS] = {"excess", CHECK_FILLER, VERDICT_NOT_CANONICAL,
                        "the file goes on past the end of the image"},
    [PROBLEM_PAGE_DECAYED] = {"page-decayed", CHECK_PARITY, VERDICT_DAMAGED,
                              "this is not what its hash says was written here"},
    [PROBLEM_HASHES_DAMAGED] = {"hashes-damaged", CHECK_PARITY, VERDICT_DAMAGED,
                                "this copy of the hashes is damaged"},
    [PROBLEM_HASHES_WRONG] = {"hashes-wrong", CHECK_PARITY, VERDICT_NOT_CANONICAL,
                              "this copy of the hashes differs from the first"},
    [PROBLEM_PARITY_WRONG] = {"parity-wrong", CHECK_PARITY, VERDICT_NOT_CANONICAL,
                              "this is not the parity of the pages that it covers"},
    [PROBLEM_FREE_CHOICE] = {"free-choice", CHECK_STRICT, VERDICT_NOT_STRICT,
                             "the notes name choices that were not allowed"},
    [PROBLEM_UNEXPECTED_ROOT] = {"unexpected-root", CHECK_ROOT, VERDICT_WRONG_ROOT,
                                 "the root digest is not the one expected"},
    [PROBLEM_PAGE_UNREADABLE] = {"page-unreadable", CHECK_READING, VERDICT_DAMAGED,
                                 "the device cannot read this"},
};

const struct term *verdict_term(enum verdict verdict)
{
    return &verdicts[verdict];
}

const struct term *check_term(enum check check)
{
    return &checks[check];
}

const struct problem_kind *problem_kind(enum problem problem)
{
    return &problems[problem];
}

void findings_add(struct findings *findings, enum problem problem, const char *path)
{
    findings->counts[problem]++;
    struct finding finding = {.problem = problem};
    if (findings->path_bytes < PATH_BYTES_MAX && (!path || (finding.path = strdup(path))) &&
        vector_push(&findings->list, finding) == 0) {
        findings->path_bytes += sizeof finding + (path ? strlen(path) : 0);
        return;
    }
    free(finding.path);
    findings->omitted++;
}

void findings_add_pages(struct findings *findings, enum problem problem, uint64_t page,
                        uint64_t pages)
{
    findings->counts[problem]++;
    size_t listed = findings->runs[problem].listed;
    if (listed) {
        struct finding *run = &findings->list.items[findings->runs[problem].latest];
        if (run->page + run->pages == page) {
            run->pages += pages;
            return;
        }
    }
    struct finding finding = {.problem = problem, .page = page, .pages = pages};
    if (listed == RUNS_LISTED_MAX || vector_push(&findings->list, finding) < 0) {
        findings->omitted++;
        return;
    }
    findings->runs[problem].listed++;
    findings->runs[problem].latest = findings->list.count - 1;
}

void findings_free(struct findings *findings)
{
    for (size_t i = 0; i < findings->list.count; i++)
        free(findings->list.items[i].path);
    vector_free(&findings->list);
    *findings = (struct findings){0};
}

enum verdict findings_verdict(const struct findings *findings)
{
    enum verdict verdict = VERDICT_CANONICAL;
    for (int problem = 0; problem < PROBLEMS; problem++) {
        if (findings->counts[problem] && problems[problem].verdict > verdict)
            verdict = problems[problem].verdict;
    }
    return verdict;
}

uint64_t findings_total(const struct findings *findings)
{
    uint64_t count = 0;
    for (int problem = 0; problem < PROBLEMS; problem++)
        count += findings->counts[problem];
    return count;
}

uint64_t findings_in_check(const struct findings *findings, enum check check)
{
    uint64_t count = 0;
    for (int problem = 0; problem < PROBLEMS; problem++)
        count += problems[problem].check == check ? findings->counts[problem] : 0;
    return count;
}
