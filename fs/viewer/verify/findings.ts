// What is wrong with an image, and the verdict that follows. The names are those of json.md.

export const VERDICTS = ["canonical", "not-canonical", "needs-recovery", "damaged"] as const;
export type Verdict = (typeof VERDICTS)[number];

/** Each kind of problem: the verdict that it leads to, and what it means to a lay reader. */
export const PROBLEMS = {
    "data-unreadable": ["damaged", "These files are damaged"],
    "entries-unreadable": ["damaged", "Some names in these folders are lost"],
    "record-unreadable": ["damaged", "These hard links lead to nothing that can be read"],
    "xattrs-unreadable": ["damaged", "The extended attributes of these are damaged"],
    "root-unreadable": ["damaged", "The top folder cannot be read"],
    "links-unreadable": ["damaged", "Part of the list of hard links cannot be read"],
    "header-differs": ["damaged", "One of the two copies of the header differs from the other"],
    "superblock-damaged": ["damaged", "A copy of the record of the top folder is damaged"],
    "table-damaged": ["damaged", "A table that says where data lies is damaged"],
    "page-decayed": ["damaged", "These pages have changed since the image was made"],
    "hashes-damaged": ["damaged", "The checksums that reveal decay are damaged"],
    "journal-in-use": ["needs-recovery", "The journal of recent changes was not erased"],
    loose: ["needs-recovery", "Deleted data was still to be erased"],
    filler: ["not-canonical", "Space that should be unused holds something"],
    excess: ["not-canonical", "The file goes on past the end of the image"],
    padding: ["not-canonical", "The unused end of a piece of data holds something"],
    "wrong-slot": ["not-canonical", "Data is damaged, or is not where its table says"],
    "table-wrong": ["not-canonical", "A table is not the one that the contents call for"],
    "superblock-wrong": ["not-canonical", "A record of the top folder is not as it should be"],
    "tree-form": [
        "not-canonical",
        "The names in these folders are not stored in the one right way",
    ],
    "entry-malformed": ["not-canonical", "These entries are not valid"],
    "directory-totals": ["not-canonical", "These folders record wrong totals"],
    "name-total": ["not-canonical", "The image records a wrong number of names"],
    "body-form": ["not-canonical", "The data of these files is not stored in the one right way"],
    "target-malformed": ["not-canonical", "These symbolic links are not valid"],
    "xattrs-malformed": ["not-canonical", "The extended attributes of these are not valid"],
    "link-mismatch": ["not-canonical", "The list of hard links does not match the folders"],
    "over-capacity": ["not-canonical", "The contents claim more room than the image has"],
    "parity-wrong": ["not-canonical", "The data for repairs does not follow from the rest"],
    "hashes-wrong": ["not-canonical", "The copies of the checksums disagree"],
    unchecked: ["not-canonical", "As a result, not every byte could be checked"],
} as const satisfies Record<string, [Verdict, string]>;

export type ProblemKind = keyof typeof PROBLEMS;

/** The places that are kept for each kind. */
const LISTED = 1000;

export interface Problem {
    kind: ProblemKind;
    verdict: Verdict;
    /** How often it was found. */
    count: number;
    paths: string[];
    pages: number[];
}

export class Findings {
    private readonly problems = new Map<ProblemKind, Problem>();

    /** `place` is a page's number, or gives a path. */
    add(kind: ProblemKind, place?: number | (() => string)): void {
        const [verdict] = PROBLEMS[kind];
        const problem = this.problems.get(kind) ?? {
            kind,
            verdict,
            count: 0,
            paths: [],
            pages: [],
        };
        this.problems.set(kind, problem);
        if (++problem.count > LISTED || place === undefined) return;
        if (typeof place === "number") problem.pages.push(place);
        else problem.paths.push(place());
    }

    addPages(kind: ProblemKind, pages: number[]): void {
        for (const page of pages) this.add(kind, page);
    }

    has(kind: ProblemKind): boolean {
        return this.problems.has(kind);
    }

    list(): Problem[] {
        return [...this.problems.values()];
    }
}

export function verdictOf(problems: Problem[]): Verdict {
    return VERDICTS[Math.max(0, ...problems.map(({ verdict }) => VERDICTS.indexOf(verdict)))];
}

/** The gravest first. */
export function inOrder(problems: Problem[]): Problem[] {
    const kinds = Object.keys(PROBLEMS);
    return [...problems].sort((a, b) => kinds.indexOf(a.kind) - kinds.indexOf(b.kind));
}
