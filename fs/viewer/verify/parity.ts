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

    constructor(
        private readonly pages: Pages,
        private readonly header: Header,
    ) {
        this.rows = new Rows(header);
    }

    /** Checks a run of stripes. `advance` hears of pages done. */
    async checkBand(band: Run, advance: (pages: number) => void): Promise<void> {
        const { rows } = this;
        const syndromes = new Syndromes(rows.parity, band.pages * PAGE);
        const hashes = await this.readHashes(band);
        // The parity of a stripe is checked only if it has hashes, and every page matches them.
        const sound = hashes.map((page) => page !== undefined);
        const checkRow = async (row: number, bytes: Bytes): Promise<void> => {
            const index = rows.hashed.indexOf(row);
            if (index < 0) return;
            const sums = Promise.all(hashes.map((_, i) => sha256(pagesOf(bytes, i))));
            syndromes.add(row, bytes);
            for (const [i, sum] of (await sums).entries()) {
                const due = hashes[i]?.subarray(index * HASH, (index + 1) * HASH);
                if (!due || equal(due, sum.subarray(0, HASH))) continue;
                this.findings.add("page-decayed", rows.page(row, band.page + i));
                sound[i] = false;
            }
            advance(band.pages);
        };
        await this.forEachRow(band, checkRow);
        for (const i of sound.keys()) {
            for (const row of sound[i] ? syndromes.wrongRows(i) : []) {
                this.findings.add("parity-wrong", rows.page(row, band.page + i));
            }
        }
    }

    private async forEachRow(
        band: Run,
        visit: (row: number, bytes: Bytes) => Promise<void>,
    ): Promise<void> {
        // A band of all the stripes has its rows one after another, so one read can take several.
        const together = band.pages === this.rows.stripes ? Math.floor(BAND / band.pages) : 1;
        const read = ({ page: row, pages: count }: Run): Promise<void> => {
            const run = { page: this.rows.page(row, band.page), pages: count * band.pages };
            return this.pages.lend(run, async (bytes) => {
                for (let i = 0; i < count; i++)
                    await visit(row + i, pagesOf(bytes, i * band.pages, band.pages));
            });
        };
        for await (const _ of ahead(cut({ page: 0, pages: ROWS }, together), 3, read));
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
