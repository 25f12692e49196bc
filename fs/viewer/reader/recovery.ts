// journal.md, "Recovery": the state of an image, whether it is at rest or crashed. Nothing is written.

import { Fate, type Frame, parseFrame } from "../format/frame";
import { TAG } from "../format/keys";
import { PAGE, pagesOf } from "../format/layout";
import { Kind, kindOf, type Ref } from "../format/ref";
import { openSuperblock, type Superblock } from "../format/superblock";
import { type Bytes, equal, view } from "../util/bytes";
import { attempt, ifUnreadable, Refusal } from "../util/errors";
import type { Image } from "./image";
import { Store } from "./store";

export interface State {
    store: Store;
    /** Undefined if neither copy can be read. */
    superblock?: Superblock;
}

function beyondRecovery(): Refusal {
    return new Refusal(
        "This image was not closed properly",
        "It was copied while in use, or its computer crashed, at a moment from which only rbstfs " +
            "can recover. Ask the sender to run “rbstfs repair” on it, and to send it again.",
    );
}

async function readChain({ header, keys, layout, pages }: Image): Promise<Frame[]> {
    const chain: Frame[] = [];
    let context: Bytes = new Uint8Array(TAG);
    for (let at = 0; at < layout.journal.pages; ) {
        const start = await pages.read(layout.journal.page + at);
        const length = view(await keys.journal.peek(start, 4)).getUint32(0, true);
        if (length === 0 || at + length > layout.journal.pages) break;
        const sealed = await pages.read(layout.journal.page + at, length);
        const plaintext = await keys.journal.unseal(context, sealed, length * PAGE - TAG);
        if (!plaintext) break;
        const frame = attempt(() => parseFrame(plaintext, header.version, layout));
        if (!frame) throw beyondRecovery();
        chain.push(frame);
        context = start.subarray(0, TAG);
        at += length;
    }
    return chain;
}

/** A store that shows the image as the chain leaves it, and the pages that it wrote direct. */
function replay(image: Image, chain: Frame[]): [Store, Set<number>] {
    const [store, direct] = [new Store(image), new Set<number>()];
    for (const { tables, pieces } of chain) {
        for (const [group, table] of tables) store.journaled.set(group, table);
        for (const { page, pages, fate, contents } of pieces) {
            for (let i = 0; i < pages; i++) {
                if (contents) image.pages.overlay.set(page + i, pagesOf(contents, i));
                else image.pages.overlay.delete(page + i);
                if (fate === Fate.direct) direct.add(page + i);
                else direct.delete(page + i);
            }
        }
    }
    return [store, direct];
}

async function firstReadable(store: Store, refs: Ref[]): Promise<number> {
    for (const [i, ref] of refs.entries()) {
        if (await store.read(ref).catch(ifUnreadable)) return i;
    }
    return -1;
}

/** The state after a chain, unless that was put back from an earlier time. */
async function afterChain(
    image: Image,
    chain: Frame[],
    copies: Superblock[],
): Promise<State | undefined> {
    const { base, after } = chain[chain.length - 1];
    const isEnd = ({ plaintext }: Superblock): boolean =>
        equal(plaintext, base.plaintext) || equal(plaintext, after.plaintext);
    if (copies.length > 0 && !copies.some(isEnd)) return undefined;

    const [store, direct] = replay(image, chain);
    const written = [...store.journaled].flatMap(([group, { objects }]) =>
        [...objects]
            .filter(([, [piece]]) => direct.has(image.layout.groupPage(group) + piece.page))
            .map(([ref]) => ref),
    );
    if (written.length === 0 || (await firstReadable(store, written)) >= 0) {
        return { store, superblock: after };
    }
    image.pages.overlay.clear();
    return undefined;
}

export async function readSuperblock(image: Image, copy: number): Promise<Superblock | undefined> {
    const page = await image.pages.read(image.layout.superblocks[copy]);
    return openSuperblock(image.keys, image.header.version, copy, page);
}

async function inPlace(image: Image, copies: Superblock[]): Promise<State> {
    const store = new Store(image);
    const roots = copies.map(({ root }) => root);
    return { store, superblock: copies[Math.max(0, await firstReadable(store, roots))] };
}

export async function recover(image: Image): Promise<State> {
    const both = [await readSuperblock(image, 0), await readSuperblock(image, 1)];
    const copies = both.filter((copy) => copy !== undefined);
    const chain = await readChain(image);
    const replayed = chain.length > 0 && (await afterChain(image, chain, copies));
    const state = replayed || (await inPlace(image, copies));
    // In the middle of a relocation or an exchange, the root is null or is not a root object.
    const { superblock } = state;
    if (superblock?.loose && kindOf(superblock.root) !== Kind.root) throw beyondRecovery();
    return state;
}
