// Holds a tree to format.md's definition.

import {
    type Block,
    type Bounds,
    fanOutFor,
    type Pair,
    sectionBounds,
    type Tree,
} from "../format/block";
import type { Header } from "../format/header";
import { isWithin, readBlock } from "../reader/contents";
import type { Store } from "../reader/store";
import { compare } from "../util/bytes";
import { ifUnreadable } from "../util/errors";
import type { Refcounts } from "./refcounts";

export interface TreeFlaws {
    form: boolean;
    unreadable: boolean;
}

interface Ranked extends Pair {
    priority: bigint;
}

/** A section that is still to be walked, with the last key, by priority, of the block above it. */
interface Pending extends Tree, Bounds {
    above?: Ranked;
}

function priorityOrder(a: Ranked, b: Ranked): number {
    return Number(a.priority - b.priority) || compare(a.key, b.key);
}

/** The definition's four steps. `ranked` is the block's pairs in priority order. */
function isAsDefined(
    { pairs, sections }: Block,
    ranked: Ranked[],
    at: Pending,
    header: Header,
): boolean {
    return (
        pairs.length === Math.min(at.weight, header.alpha) &&
        (!at.above || priorityOrder(at.above, ranked[0]) < 0) &&
        sections.length === fanOutFor(at.weight, header) &&
        ranked.every(({ separator }, i) => separator === i < sections.length - 1) &&
        pairs.every(({ key }) => isWithin(key, at)) &&
        sections.reduce((sum, { weight }) => sum + weight, pairs.length) === at.weight
    );
}

/** Counts a tree's blocks, and calls `visit` with each of its pairs. */
export async function walkTree(
    store: Store,
    refcounts: Refcounts,
    tree: Tree,
    visit: (pair: Pair) => Promise<void>,
): Promise<TreeFlaws> {
    const { header, keys } = store.image;
    const flaws = { form: false, unreadable: false };
    const rank = async (pair: Pair): Promise<Ranked> => ({
        ...pair,
        priority: await keys.priority(pair.key),
    });
    const pending: Pending[] = [tree];
    for (let at = pending.pop(); at; at = pending.pop()) {
        if (!at.top) continue;
        refcounts.add(at.top);
        const block = await readBlock(store, at.top).catch(ifUnreadable);
        if (!block) {
            flaws.unreadable = true;
            refcounts.complete = false;
            continue;
        }
        const ranked = (await Promise.all(block.pairs.map(rank))).sort(priorityOrder);
        flaws.form ||= !isAsDefined(block, ranked, at, header);
        for (const pair of block.pairs) await visit(pair);
        for (const [i, bounds] of sectionBounds(block, at).entries()) {
            pending.push({ ...block.sections[i], ...bounds, above: ranked[ranked.length - 1] });
        }
    }
    return flaws;
}
