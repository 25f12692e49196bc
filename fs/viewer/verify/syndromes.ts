// format.md, "Parity": for each parity row, what it should hold XOR what it does hold.

import { PAGE } from "../format/layout";
import { type Bytes, words } from "../util/bytes";
import { divide, multiply } from "../util/galois";

/** The parity rows that share a 32-bit word, a byte each, so that one look-up serves them all. */
const LANES = 4;

/** sums[k] ^= products[byte k of `data`]. Nearly all of the check's own time goes here. */
function accumulate(sums: Int32Array, products: Int32Array, data: Int32Array): void {
    for (let i = 0, k = 0; i < data.length; i++, k += 4) {
        const four = data[i];
        sums[k] ^= products[four & 0xff];
        sums[k + 1] ^= products[(four >>> 8) & 0xff];
        sums[k + 2] ^= products[(four >>> 16) & 0xff];
        sums[k + 3] ^= products[four >>> 24];
    }
}

/** Up to four parity rows, with a word for each byte of the pages that are being checked. */
interface Plane {
    rows: number[];
    sums: Int32Array;
}

export class Syndromes {
    private readonly planes: Plane[] = [];

    constructor(
        private readonly parityRows: number[],
        bytes: number,
    ) {
        for (let at = 0; at < parityRows.length; at += LANES) {
            this.planes.push({
                rows: parityRows.slice(at, at + LANES),
                sums: new Int32Array(bytes),
            });
        }
    }

    clear(): void {
        for (const { sums } of this.planes) sums.fill(0);
    }

    /** Takes in some neighbouring pages of a data or parity row. */
    add(row: number, pages: Bytes): void {
        const isParity = this.parityRows.includes(row);
        for (const { rows, sums } of this.planes) {
            const products = new Int32Array(256);
            for (const [lane, parity] of rows.entries()) {
                const factor = isParity ? Number(parity === row) : divide(1, parity ^ row);
                for (let byte = 0; byte < 256; byte++)
                    products[byte] |= multiply(factor, byte) << (8 * lane);
            }
            accumulate(sums, products, words(pages));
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
