// Objects, by their refs.

import { pagesFor, pagesOf } from "../format/layout";
import { homeOf } from "../format/placement";
import { Kind, kindOf, lengthOf, openObject, type Ref, validRef } from "../format/ref";
import { openTable, type Table } from "../format/table";
import { type Bytes, concat } from "../util/bytes";
import { Cache } from "../util/cache";
import { Damaged } from "../util/errors";
import { findUnexplained, searchSeats, type Unexplained } from "./group";
import type { Image } from "./image";

const MIB = 1 << 20;
/** What the engine spends on an entry of a Map and a small array, roughly. */
const OVERHEAD = 256;
/** Reading so many pages of tables costs a browser hardly more than reading one. */
const TABLE_RUN = 32;

export class Store {
    /** Tables that a crashed image holds only in its journal, by group. */
    readonly journaled = new Map<number, Table>();
    private readonly tables = new Cache<number, Table | undefined>(
        64 * MIB,
        (table) => OVERHEAD * (1 + (table?.objects.size ?? 0)),
    );
    private readonly tableRuns = new Cache<number, Bytes>(32 * MIB, ({ length }) => length);
    private readonly objects = new Cache<Ref, Bytes>(128 * MIB, ({ length }) => OVERHEAD + length);
    private readonly searched = new Cache<number, Unexplained>(
        32 * MIB,
        ({ bytes }) => bytes.length,
    );

    constructor(readonly image: Image) {}

    /** An object's plaintext. Throws Damaged unless it is authentic. */
    read(ref: Ref): Promise<Bytes> {
        if (kindOf(ref) === Kind.data && pagesFor(lengthOf(ref)) > 1) return this.load(ref);
        return this.objects.get(ref, async () => (await this.load(ref)).slice());
    }

    /** Takes the plaintext of an object that was authenticated elsewhere, to save a read. */
    remember(ref: Ref, padded: Bytes): void {
        this.objects.put(ref, padded.slice(0, lengthOf(ref)));
    }

    private async tablePage(page: number): Promise<Bytes> {
        const first = page - (page % TABLE_RUN);
        const run = await this.tableRuns.get(first, () => this.image.pages.read(first, TABLE_RUN));
        return pagesOf(run, page - first);
    }

    private table(group: number): Table | Promise<Table | undefined> {
        const { keys, layout } = this.image;
        const read = async (count: number): Promise<Bytes> => {
            const numbers = Array.from({ length: count }, (_, i) => layout.tablePage(group, i));
            return concat(...(await Promise.all(numbers.map((page) => this.tablePage(page)))));
        };
        return (
            this.journaled.get(group) ??
            this.tables.get(group, () => openTable(keys, layout, group, read))
        );
    }

    /** The groups that an object may be in: from its home to the first that nothing has passed. */
    private async *window(ref: Ref): AsyncGenerator<[number, Table | undefined]> {
        const { groups } = this.image.layout;
        const home = homeOf(ref, groups);
        for (let step = 0, lost = 0; step < groups && lost < 4; step++) {
            const group = (home + step) % groups;
            const table = await this.table(group);
            yield [group, table];
            if (table?.passed === 0) return;
            if (!table) lost++;
        }
    }

    private async load(ref: Ref): Promise<Bytes> {
        validRef(ref, this.image.layout.largestObject);
        const padded = (await this.loadListed(ref)) ?? (await this.search(ref));
        if (!padded) throw new Damaged("an object fails authentication");
        return padded.subarray(0, lengthOf(ref));
    }

    private async loadListed(ref: Ref): Promise<Bytes | undefined> {
        const { keys, layout, pages } = this.image;
        for await (const [group, table] of this.window(ref)) {
            const pieces = table?.objects.get(ref);
            if (!pieces) continue;
            const first = layout.groupPage(group);
            const parts = await Promise.all(
                pieces.map((run) => pages.read(first + run.page, run.pages)),
            );
            return openObject(keys, ref, parts.length === 1 ? parts[0] : concat(...parts));
        }
        return undefined;
    }

    /** Tables only say where to look, so an object is not lost with its table. */
    private async search(ref: Ref): Promise<Bytes | undefined> {
        for await (const [group, table] of this.window(ref)) {
            const pages = await this.searched.get(group, () =>
                findUnexplained(this.image, group, table),
            );
            // An object that is listed here, and not at its seat, is nearly always just damaged.
            const effort = table?.objects.has(ref) ? 16 : 256;
            const padded = await searchSeats(this.image, ref, pages, effort);
            if (padded) return padded;
        }
        return undefined;
    }
}
