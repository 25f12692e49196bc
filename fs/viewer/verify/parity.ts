// format.md, "Final images": the hash pages and the parity. None of this takes a key.

import type { Header } from "../format/header";
import { sha256 } from "../format/keys";
import { cut, PAGE, pagesOf, ROWS, type Run } from "../format/layout";
import { Pages } from "../reader/pages";
import { ahead } from "../util/ahead";
import { type Bytes, concat, equal, u32, utf8 } from "../util/bytes";
import { Findings, type Problem } from "./findings";
import { Syndromes } from "./syndromes";

const HASH = 16;
const HASHED_ROWS = 252;
/** The stripes that are checked together: each read is of so many pages of one row. */
const BAND = 256;

class Rows {
    /** S */
    readonly stripes: number;
    readonly hash: number[];
    readonly parity: number[];
    /** The data and parity rows, in order. */
    readonly hashed: number[];

    constructor({ pages, parityRows }: Header) {
        const all = Array.from({ length: ROWS }, (_, row) => row);
        this.stripes = pages / ROWS;
        this.hash = [251 - parityRows, 252 - parityRows, 253, 254];
        this.parity = all.slice(253 - parityRows, 253);
        this.hashed = all.filter((row) => !this.hash.includes(row));
    }

    page(row: number, stripe: number): number {
        return row * this.stripes + stripe;
    }
}

async function isSound(page: Bytes, header: Header, stripe: number): Promise<boolean> {
    const numbers = [header.pages / ROWS, header.parityRows, stripe].map(u32);
    const sum = await sha256(page.subarray(0, PAGE - 32));
    const trailer = concat(utf8("RBSTHASH"), ...numbers, header.page.subarray(176, 188), sum);
    return equal(page.subarray(HASHED_ROWS * HASH), trailer);
}

class ParityCheck {
    readonly findings = new Findings();
    readonly rows: Rows;
    private readonly syndromes: Syndromes;

    constructor(
        private readonly pages: Pages,
        private readonly header: Header,
    ) {
        this.rows = new Rows(header);
        this.syndromes = new Syndromes(this.rows.parity, Math.min(BAND, this.rows.stripes) * PAGE);
    }

    /** Checks a run of stripes. `advance` hears of each few pages. */
    async checkBand(band: Run, advance: (pages: number) => void): Promise<void> {
        const { rows, syndromes, findings } = this;
        // A stripe drops out once it has no hashes to go by, and is `decayed` once a page fails.
        const hashes = await this.readHashes(band);
        const decayed = new Set<number>();
        const checkRow = ([index, row]: [number, number]): Promise<void> =>
            this.pages.lend(
                { page: rows.page(row, band.page), pages: band.pages },
                async (bytes) => {
                    const sums = Promise.all(hashes.map((_, i) => sha256(pagesOf(bytes, i))));
                    syndromes.add(row, bytes);
                    for (const [i, sum] of (await sums).entries()) {
                        const due = hashes[i]?.subarray(index * HASH, (index + 1) * HASH);
                        if (!due || equal(due, sum.subarray(0, HASH))) continue;
                        findings.add("page-decayed", rows.page(row, band.page + i));
                        decayed.add(i);
                    }
                },
            );
        syndromes.clear();
        for await (const _ of ahead(rows.hashed.entries(), 3, checkRow)) advance(band.pages);
        for (const [i, due] of hashes.entries()) {
            if (!due || decayed.has(i)) continue;
            for (const row of syndromes.wrongRows(i))
                findings.add("parity-wrong", rows.page(row, band.page + i));
        }
    }

    /** For each stripe of a band, the first of its hash pages that is sound. */
    private async readHashes(band: Run): Promise<(Bytes | undefined)[]> {
        const first: (Bytes | undefined)[] = Array.from({ length: band.pages });
        for (const row of this.rows.hash) {
            const start = this.rows.page(row, band.page);
            const bytes = await this.pages.read(start, band.pages);
            const sound = first.map((_, i) =>
                isSound(pagesOf(bytes, i), this.header, band.page + i),
            );
            for (const [i, is] of (await Promise.all(sound)).entries()) {
                if (!is) this.findings.add("hashes-damaged", start + i);
                else if (!first[i]) first[i] = pagesOf(bytes, i);
                else if (!equal(first[i], pagesOf(bytes, i)))
                    this.findings.add("hashes-wrong", start + i);
            }
        }
        return first;
    }
}

export async function checkParity(
    file: Blob,
    header: Header,
    progress: (fraction: number) => void,
): Promise<Problem[]> {
    const check = new ParityCheck(new Pages(file), header);
    const { stripes } = check.rows;
    let done = 0;
    for (const band of cut({ page: 0, pages: stripes }, BAND)) {
        await check.checkBand(band, (pages) => {
            done += pages;
            progress(done / (stripes * HASHED_ROWS));
        });
    }
    return check.findings.list();
}
