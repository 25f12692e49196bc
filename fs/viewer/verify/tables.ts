// The third step: the tables, their tree and the superblocks are made again from the refcounts.

import { TAG } from "../format/keys";
import { cut, PAGE, pagesOf, TAGS_IN_PAGE } from "../format/layout";
import { placeInGroups } from "../format/placement";
import type { Ref } from "../format/ref";
import { sealSuperblock } from "../format/superblock";
import { sealTable, sealTableTree } from "../format/table";
import type { Image } from "../reader/image";
import { ahead } from "../util/ahead";
import { type Bytes, equal, u64 } from "../util/bytes";
import type { Findings } from "./findings";
import type { Refcounts } from "./refcounts";
import { storedTables } from "./sweep";

/** Compares every page of every table, and gives the tags that the tables should have. */
async function compareTables(
    image: Image,
    { counts }: Refcounts,
    findings: Findings,
): Promise<Bytes> {
    const { keys, layout } = image;
    const groups = placeInGroups(counts.keys(), layout);
    const tags = new Uint8Array(layout.groups * TAG);
    const compare = async ([group, stored]: [number, Bytes]): Promise<void> => {
        const sealed = await sealTable(keys, group, groups[group], (ref) => counts.get(ref) ?? 0n);
        tags.set(sealed.subarray(0, TAG), group * TAG);
        if (!equal(sealed, stored.subarray(0, sealed.length))) {
            return findings.add("table-wrong", layout.tablePage(group, 0));
        }
        for (let i = sealed.length / PAGE; i < layout.tablePages; i++) {
            findings.addPages(
                "filler",
                await image.notFiller(layout.tablePage(group, i), pagesOf(stored, i)),
            );
        }
    };
    for await (const _ of ahead(storedTables(image), 16, compare));
    return tags;
}

/** Reports the pages of the table tree that are not authentic, which takes no walk. */
export async function authenticateTableTree(
    { keys, layout, pages }: Image,
    findings: Findings,
): Promise<void> {
    let index = 0;
    for (
        let tags = layout.groups;
        index < layout.tableTree.pages;
        tags = Math.ceil(tags / TAGS_IN_PAGE)
    ) {
        for (const run of cut({ page: 0, pages: tags }, TAGS_IN_PAGE)) {
            const page = layout.tableTree.page + index;
            const context = u64(layout.groups + index++);
            if (!(await keys.table.unseal(context, await pages.read(page), run.pages * TAG))) {
                findings.add("table-damaged", page);
            }
        }
    }
}

export async function compareWithRefcounts(
    image: Image,
    root: Ref,
    refcounts: Refcounts,
    findings: Findings,
): Promise<void> {
    const { header, keys, layout, pages } = image;
    const tags = await compareTables(image, refcounts, findings);
    const tree = header.version > 1 ? await sealTableTree(keys, tags) : [];
    for (const [i, due] of tree.entries()) {
        const page = layout.tableTree.page + i;
        if (!equal(due, await pages.read(page))) findings.add("table-wrong", page);
    }
    const top = tree.at(-1)?.subarray(0, TAG) ?? new Uint8Array(0);
    for (const [copy, page] of layout.superblocks.entries()) {
        const due = await sealSuperblock(keys, copy, root, refcounts.totals, top);
        if (!equal(due, await pages.read(page))) findings.add("superblock-wrong", page);
    }
}
