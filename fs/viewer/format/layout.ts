// format.md, "Layout": where each part of an image lies.

import type { Bytes } from "../util/bytes";
import type { Header } from "./header";

export const PAGE = 4096;
/** The rows of a final image. */
export const ROWS = 256;
/** The tags in a page of the table tree. */
export const TAGS_IN_PAGE = 255;

export interface Run {
    page: number;
    pages: number;
}

/** The sizes of the pieces of an object of so many bytes, the larger first. */
export function pieceSizes(length: number): number[] {
    const pages = Math.ceil(length / PAGE);
    const larger = 1 << (31 - Math.clz32(pages));
    if (pages === larger) return [larger];
    const smaller = 1 << (32 - Math.clz32(pages - larger - 1));
    return smaller === larger ? [2 * larger] : [larger, smaller];
}

export function pagesFor(length: number): number {
    const [larger, smaller = 0] = pieceSizes(length);
    return larger + smaller;
}

/** So many whole pages of `bytes`, from its page `first`. */
export function pagesOf(bytes: Bytes, first: number, pages = 1): Bytes {
    return bytes.subarray(first * PAGE, (first + pages) * PAGE);
}

/** Cuts a run into runs of at most so many pages. */
export function* cut({ page, pages }: Run, most: number): Generator<Run> {
    for (let at = 0; at < pages; at += most) {
        yield { page: page + at, pages: Math.min(most, pages - at) };
    }
}

function tableTreePages(tags: number): number {
    const level = Math.ceil(tags / TAGS_IN_PAGE);
    return level <= 1 ? 1 : level + tableTreePages(level);
}

export class Layout {
    /** N */
    readonly pages: number;
    /** P */
    readonly groupPages: number;
    /** M */
    readonly largestObject: number;
    /** T */
    readonly tablePages: number;
    /** G */
    readonly groups: number;
    readonly tableTree: Run;
    readonly journal: Run;
    /** The runs that hold filler whatever the contents. */
    readonly filler: Run[];
    readonly headers: number[];
    readonly superblocks: number[];

    constructor(header: Header) {
        const { pages, groupPages, journalPages, chunk, alpha, inline } = header;
        this.pages = pages;
        this.groupPages = groupPages;
        this.largestObject = pagesFor(Math.max(chunk, (alpha + 1) * (420 + 2 * inline)));
        this.tablePages = Math.ceil((24 + 28 * groupPages) / PAGE);

        // A final image ends with rows of hashes and parity, and then one row of data.
        const row = header.final ? pages / ROWS : 0;
        const end = header.final ? pages - (header.parityRows + 5) * row : pages - 2;
        const room = end - 16 - journalPages;
        const treePages = (groups: number): number =>
            header.version === 1 ? 0 : tableTreePages(groups);
        let groups = Math.floor(room / (groupPages + this.tablePages));
        while (groups > 0 && groups * (groupPages + this.tablePages) + treePages(groups) > room) {
            groups--;
        }
        this.groups = groups;

        this.tableTree = { page: this.tablePage(0, this.tablePages), pages: treePages(groups) };
        this.journal = { page: this.tableTree.page + this.tableTree.pages, pages: journalPages };
        const remainder = this.journal.page + journalPages;
        this.filler = [
            { page: 2, pages: 14 },
            { page: remainder, pages: end - remainder },
            ...(header.final ? [{ page: pages - row, pages: row - 2 }] : []),
        ];
        this.headers = [0, pages - 1];
        this.superblocks = [1, pages - 2];
    }

    /** The pages that objects may take. */
    get capacity(): number {
        return this.groups * (this.groupPages - this.largestObject);
    }

    groupPage(group: number): number {
        return 16 + group * this.groupPages;
    }

    tablePage(group: number, index: number): number {
        return this.groupPage(this.groups) + index * this.groups + group;
    }
}
