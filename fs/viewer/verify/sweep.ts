// The first step: one pass over the groups, which shows that each is what its stored table says.

import { cut, pagesOf, type Run } from "../format/layout";
import { Kind, kindOf, lengthOf, type Ref } from "../format/ref";
import { openTable, type Table } from "../format/table";
import { type Audit, auditGroup } from "../reader/group";
import type { Image } from "../reader/image";
import { SLICE_PAGES } from "../reader/pages";
import type { Store } from "../reader/store";
import { ahead } from "../util/ahead";
import { type Bytes, concat, isZero } from "../util/bytes";
import type { Findings } from "./findings";

/** For each chunk that was found authentic: whether it ends with a zero, which none should. */
export type Chunks = Map<Ref, boolean>;

/** Yields each group's number, and all the pages of its table. */
export async function* storedTables({ layout, pages }: Image): AsyncGenerator<[number, Bytes]> {
    for (const { page: first, pages: count } of cut({ page: 0, pages: layout.groups }, 256)) {
        const runs: Bytes[] = [];
        for (let i = 0; i < layout.tablePages; i++) {
            runs.push(await pages.read(layout.tablePage(first, i), count));
        }
        for (let at = 0; at < count; at++) {
            yield [first + at, concat(...runs.map((run) => pagesOf(run, at)))];
        }
    }
}

/** Neighbouring groups, which are read together. */
interface Batch {
    first: number;
    tables: (Table | undefined)[];
}

async function* batches({ image, journaled }: Store): AsyncGenerator<Batch> {
    const { keys, layout } = image;
    const tables = ahead(storedTables(image), 16, async ([group, stored]) => {
        const read = async (pages: number): Promise<Bytes> => pagesOf(stored, 0, pages);
        return journaled.get(group) ?? openTable(keys, layout, group, read);
    });
    let batch: Batch = { first: 0, tables: [] };
    for await (const table of tables) {
        const next = batch.first + batch.tables.push(table);
        if (batch.tables.length * layout.groupPages < SLICE_PAGES && next < layout.groups) continue;
        yield batch;
        batch = { first: next, tables: [] };
    }
}

function record(
    store: Store,
    group: number,
    audit: Audit,
    chunks: Chunks,
    findings: Findings,
): void {
    const first = store.image.layout.groupPage(group);
    findings.addPages("filler", audit.stray);
    for (const { ref, pieces, padded } of audit.listed) {
        if (!padded) {
            // Whether anything is lost by this is for the walk to say.
            findings.add("wrong-slot", first + pieces[0].page);
            continue;
        }
        if (!isZero(padded.subarray(lengthOf(ref))))
            findings.add("padding", first + pieces[0].page);
        if (kindOf(ref) === Kind.data) chunks.set(ref, padded[lengthOf(ref) - 1] === 0);
        else store.remember(ref, padded);
    }
}

/** Also leaves in the store's cache what the walk will read. `advance` hears of pages done. */
export async function sweepGroups(
    store: Store,
    findings: Findings,
    advance: (pages: number) => void,
): Promise<Chunks> {
    const { image } = store;
    const { groupPages } = image.layout;
    const chunks: Chunks = new Map();
    const sweep = ({ first, tables }: Batch): Promise<number> => {
        const run: Run = { page: image.layout.groupPage(first), pages: tables.length * groupPages };
        return image.pages.lend(run, async (bytes) => {
            for (const [i, table] of tables.entries()) {
                const group = first + i;
                const own = pagesOf(bytes, i * groupPages, groupPages);
                if (!table) findings.add("table-damaged", image.layout.tablePage(group, 0));
                else
                    record(
                        store,
                        group,
                        await auditGroup(image, group, table, own),
                        chunks,
                        findings,
                    );
            }
            return run.pages;
        });
    };
    for await (const pages of ahead(batches(store), 3, sweep)) advance(pages);
    return chunks;
}
