// The second step: a walk from the root, which shows that the contents are stored as they must be.

import type { Pair } from "../format/block";
import type { Body } from "../format/body";
import { isGroupKey, parseLinkGroup, ROOT_ID } from "../format/links";
import {
    type Directory,
    type FileRecord,
    isValidName,
    parseAttributes,
    parseValue,
} from "../format/record";
import type { Ref } from "../format/ref";
import { readBody, readRoot } from "../reader/contents";
import type { Store } from "../reader/store";
import type { Bytes } from "../util/bytes";
import { attempt, ifUnreadable } from "../util/errors";
import { spellPath } from "../util/names";
import { Bodies, Flaw } from "./bodies";
import type { Findings, ProblemKind } from "./findings";
import { Links } from "./links";
import { Inventory } from "./notes";
import { OverCapacity, Refcounts } from "./refcounts";
import type { Chunks } from "./sweep";
import { walkTree } from "./trees";

interface Place {
    parent?: Place;
    name: Bytes;
    id?: Bytes;
}

function pathOf(place: Place): string {
    const names: Bytes[] = [];
    for (let at = place; at.parent; at = at.parent) names.push(at.name);
    return spellPath(names.reverse());
}

export class Walk {
    readonly refcounts: Refcounts;
    readonly inventory = new Inventory();
    private readonly bodies: Bodies;
    private readonly links = new Links();
    private claimedNames = 0;

    constructor(
        private readonly store: Store,
        chunks: Chunks,
        private readonly findings: Findings,
        /** Hears what fraction of the names has been met. */
        private readonly progress: (fraction: number) => void,
    ) {
        this.refcounts = new Refcounts(store.image.layout);
        this.bodies = new Bodies(store, chunks, this.refcounts);
    }

    async run(ref: Ref | undefined): Promise<void> {
        const root = ref && (await readRoot(this.store, ref).catch(ifUnreadable));
        if (!ref || !root) return this.giveUp("root-unreadable");
        this.claimedNames = root.names;
        try {
            this.refcounts.add(ref);
            const flaws = await walkTree(this.store, this.refcounts, root.links, (pair) =>
                this.linkPair(pair),
            );
            if (flaws.unreadable) this.findings.add("links-unreadable");
            await this.file({ name: new Uint8Array(0), id: ROOT_ID }, root.record);
            await this.bodies.finish();
            for (const kind of this.links.unnamedProblems) this.report(kind);
            if (!this.refcounts.complete) return;
            if (flaws.form || !this.links.exact) this.findings.add("link-mismatch");
            if (this.inventory.names !== root.names) this.findings.add("name-total");
        } catch (error) {
            if (!(error instanceof OverCapacity)) throw error;
            this.giveUp("over-capacity");
        }
    }

    private report(kind: ProblemKind, place?: Place): void {
        this.findings.add(kind, place && (() => pathOf(place)));
    }

    /** Reports something whose refs cannot be followed. */
    private giveUp(kind: ProblemKind, place?: Place): void {
        this.report(kind, place);
        this.refcounts.complete = false;
    }

    /** Few places need an id, so it is worked out on demand. */
    private async idOf(place: Place): Promise<Bytes> {
        const unknown: Place[] = [];
        let known = place;
        for (; !known.id && known.parent; known = known.parent) unknown.push(known);
        let id = known.id ?? ROOT_ID;
        for (const at of unknown.reverse())
            id = at.id = await this.store.image.keys.pathId(id, at.name);
        return id;
    }

    private async linkPair({ key, value }: Pair): Promise<void> {
        if (!isGroupKey(key)) return this.links.addPair(key, value);
        const { header, layout } = this.store.image;
        const group = attempt(() => parseLinkGroup(value, header, layout));
        if (!group) return this.giveUp("link-mismatch");
        const { names, record } = group;
        this.links.addFile(key, { type: record.type, names, problems: await this.record(record) });
    }

    /** Checks a body. If it is short and has rules of its own, `isValid` holds it to them. */
    private async body(
        body: Body,
        [unreadable, malformed]: [ProblemKind, ProblemKind],
        isValid?: (bytes: Bytes) => unknown,
    ): Promise<ProblemKind[]> {
        const flaws = await this.bodies.check(body);
        if (flaws & Flaw.unreadable) return [unreadable];
        if (flaws & Flaw.form) return ["body-form"];
        return !isValid || isValid(await readBody(this.store, body)) ? [] : [malformed];
    }

    /** Takes stock of a record, and gives what is wrong with its bodies. */
    private async record(record: FileRecord): Promise<ProblemKind[]> {
        const { attributes, body, type } = record;
        const problems: ProblemKind[] = [];
        this.inventory.add(record);
        if (attributes) {
            const isList = (bytes: Bytes): unknown => attempt(() => parseAttributes(bytes));
            problems.push(
                ...(await this.body(attributes, ["xattrs-unreadable", "xattrs-malformed"], isList)),
            );
        }
        if (body) {
            const isTarget = type === "symlink" ? (bytes: Bytes) => !bytes.includes(0) : undefined;
            problems.push(
                ...(await this.body(body, ["data-unreadable", "target-malformed"], isTarget)),
            );
        }
        return problems;
    }

    /** Gives the number of stubs below the file, which is 0 unless it is a directory. */
    private async file(place: Place, record: FileRecord): Promise<number> {
        for (const kind of await this.record(record)) this.report(kind, place);
        return record.directory ? this.directory(place, record.directory) : 0;
    }

    private async directory(place: Place, directory: Directory): Promise<number> {
        const { header, layout } = this.store.image;
        let [subdirectories, linked] = [0, 0];
        const flaws = await walkTree(
            this.store,
            this.refcounts,
            directory,
            async ({ key, value }) => {
                const child = { parent: place, name: key };
                const entry = isValidName(key) && attempt(() => parseValue(value, header, layout));
                this.progress(++this.inventory.names / this.claimedNames);
                if (!entry) return this.giveUp("entry-malformed", child);
                if (entry.type === "directory") subdirectories++;
                const stubs = entry.record
                    ? await this.file(child, entry.record)
                    : await this.stub(child, entry.type);
                linked += stubs;
            },
        );
        if (flaws.unreadable) this.report("entries-unreadable", place);
        if (flaws.form) this.report("tree-form", place);
        if (
            this.refcounts.complete &&
            (subdirectories !== directory.subdirectories || linked !== directory.linked)
        ) {
            this.report("directory-totals", place);
        }
        if (linked > 0 && place.parent) {
            this.links.claimDirectory(
                await this.idOf(place),
                await this.idOf(place.parent),
                place.name,
            );
        }
        return linked;
    }

    private async stub(place: Required<Omit<Place, "id">>, type: FileRecord["type"]): Promise<1> {
        const [id, parentId] = [await this.idOf(place), await this.idOf(place.parent)];
        const file = this.links.claimName(id, parentId, place.name, type);
        for (const kind of file?.problems ?? (["record-unreadable"] as const))
            this.report(kind, place);
        this.inventory.links++;
        return 1;
    }
}
