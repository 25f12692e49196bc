// Shows that an image is the one that its header, key and contents define.
//
// The sweep shows that every page of every group follows from the stored tables. The walk shows
// that the objects follow from the contents. The last step shows that the stored tables follow from
// the objects. The pages outside the groups and tables are compared directly, but for the hashes
// and parity of a final image, which parity.ts checks in a worker of its own.

import { cut, PAGE, type Run } from "../format/layout";
import { digestOf } from "../format/ref";
import { Image } from "../reader/image";
import { SLICE_PAGES } from "../reader/pages";
import { readSuperblock, recover } from "../reader/recovery";
import type { Unlocked } from "../secret/unlock";
import { equal } from "../util/bytes";
import { Findings, type Problem, type ProblemKind } from "./findings";
import { type Inventory, type Note, notesOn } from "./notes";
import { sweepGroups } from "./sweep";
import { authenticateTableTree, compareWithRefcounts } from "./tables";
import { Walk } from "./walk";

export interface Report {
    problems: Problem[];
    /** Absent if no superblock can be read. */
    rootDigest?: string;
    notes: Note[];
    inventory: Inventory;
    /** False if damage kept anything out of the inventory. */
    complete: boolean;
}

/** The sweep's share of the work, for showing progress. The walk has the rest. */
const SWEEP = 0.85;

async function checkFiller(
    image: Image,
    runs: Run[],
    kind: ProblemKind,
    findings: Findings,
): Promise<void> {
    for (const run of runs.flatMap((whole) => [...cut(whole, SLICE_PAGES)])) {
        findings.addPages(kind, await image.notFillerIn(run));
    }
}

async function checkHeaders({ header, layout, pages }: Image, findings: Findings): Promise<void> {
    for (const page of layout.headers) {
        if (!equal(await pages.read(page), header.page)) findings.add("header-differs", page);
    }
    if (pages.file.size > layout.pages * PAGE) findings.add("excess");
}

async function authenticateSuperblocks(image: Image, findings: Findings): Promise<void> {
    for (const [copy, page] of image.layout.superblocks.entries()) {
        if (!(await readSuperblock(image, copy))) findings.add("superblock-damaged", page);
    }
}

export async function verify(
    file: Blob,
    unlocked: Unlocked,
    progress: (fraction: number) => void,
): Promise<Report> {
    const image = await Image.open(file, unlocked);
    const { layout } = image;
    const { store, superblock } = await recover(image);
    const findings = new Findings();
    await checkHeaders(image, findings);
    await checkFiller(image, [layout.journal], "journal-in-use", findings);
    if (superblock?.loose) findings.add("loose");

    // While the journal is in use, any page that holds no contents may be torn or out of date.
    const ofPages = findings.has("journal-in-use") ? new Findings() : findings;
    const atRest = ofPages === findings && !superblock?.loose;
    await checkFiller(image, layout.filler, "filler", ofPages);
    await authenticateSuperblocks(image, ofPages);
    await authenticateTableTree(image, ofPages);

    let swept = 0;
    const chunks = await sweepGroups(store, ofPages, (pages) => {
        swept += pages;
        progress((SWEEP * swept) / (layout.groups * layout.groupPages));
    });
    const walk = new Walk(store, chunks, findings, (done) =>
        progress(SWEEP + (1 - SWEEP) * Math.min(1, done)),
    );
    await walk.run(superblock?.root);
    const { refcounts, inventory } = walk;
    if (!superblock || !atRest || !refcounts.complete) findings.add("unchecked");
    else await compareWithRefcounts(image, superblock.root, refcounts, findings);

    return {
        problems: findings.list(),
        rootDigest: superblock && digestOf(superblock.root),
        notes: notesOn(image, unlocked, refcounts, inventory),
        inventory,
        complete: refcounts.complete,
    };
}
