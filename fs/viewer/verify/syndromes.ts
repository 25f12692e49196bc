// format.md, "Parity": for each parity row, what it should hold XOR what it does hold.

import { PAGE } from "../format/layout";
import { type Bytes, words } from "../util/bytes";
import { divide, multiply } from "../util/galois";

/** The parity rows that share a 32-bit word, a byte each, so that one look-up serves them all. */
const LANES = 4;
/** The rows that are added at once, so that each sum is read and written a quarter as often. */
const TOGETHER = 4;

/** For each of those rows, the product of each byte. One fixed array spares checks of bounds. */
const products = new Int32Array(TOGETHER * 256);

function sumOfProducts(a: number, b: number, c: number, d: number): number {
    return (
        products[a & 0xff] ^
        products[256 + (b & 0xff)] ^
        products[512 + (c & 0xff)] ^
        products[768 + (d & 0xff)]
    );
}

/** Adds the products of byte k of each row to sums[k]. Most of the check's own time goes here. */
function accumulate(sums: Int32Array, rows: Int32Array): void {
    const length = sums.length >> 2;
    for (let i = 0, k = 0; i < length; i++, k += 4) {
        const a = rows[i];
        const b = rows[i + length];
        const c = rows[i + 2 * length];
        const d = rows[i + 3 * length];
        sums[k] ^= sumOfProducts(a, b, c, d);
        sums[k + 1] ^= sumOfProducts(a >> 8, b >> 8, c >> 8, d >> 8);
        sums[k + 2] ^= sumOfProducts(a >> 16, b >> 16, c >> 16, d >> 16);
        sums[k + 3] ^= sumOfProducts(a >> 24, b >> 24, c >> 24, d >> 24);
    }
}

/** Up to four parity rows, with a word for each byte of the pages that are being checked. */
interface Plane {
    rows: number[];
    sums: Int32Array;
}

export class Syndromes {
    private readonly planes: Plane[] = [];
    /** The rows that are not yet in the sums, and their pages. */
    private readonly waiting: number[] = [];
    private readonly pages: Bytes;

    constructor(
        private readonly parityRows: number[],
        private readonly bytes: number,
    ) {
        this.pages = new Uint8Array(TOGETHER * bytes);
        for (let at = 0; at < parityRows.length; at += LANES) {
            this.planes.push({
                rows: parityRows.slice(at, at + LANES),
                sums: new Int32Array(bytes),
            });
        }
    }

    /** Takes in some neighbouring pages of a data or parity row. There are 252 = 4 × 63 rows. */
    add(row: number, pages: Bytes): void {
        this.pages.set(pages, this.waiting.length * this.bytes);
        if (this.waiting.push(row) < TOGETHER) return;
        for (const { rows, sums } of this.planes) {
            for (const [i, waiting] of this.waiting.entries()) {
                this.tabulate(waiting, rows, products.subarray(256 * i, 256 * (i + 1)));
            }
            accumulate(sums, words(this.pages));
        }
        this.waiting.length = 0;
    }

    /** What each byte of a row adds to some parity rows. It is the sum of what its bits add. */
    private tabulate(row: number, lanes: number[], table: Int32Array): void {
        const isParity = this.parityRows.includes(row);
        const factors = lanes.map((lane) =>
            isParity ? Number(lane === row) : divide(1, lane ^ row),
        );
        for (let bit = 1; bit < 256; bit *= 2) {
            const word = factors.reduce((sum, by, i) => sum | (multiply(by, bit) << (8 * i)), 0);
            for (let lower = 0; lower < bit; lower++) table[bit + lower] = table[lower] ^ word;
        }
    }

    /** Once every row is in: the parity rows whose page at this index is not the parity. */
    wrongRows(index: number): number[] {
        return this.planes.flatMap(({ rows, sums }) => {
            let any = 0;
            for (let k = index * PAGE; k < (index + 1) * PAGE; k++) any |= sums[k];
            return rows.filter((_, lane) => (any >>> (8 * lane)) & 0xff);
        });
    }
}
