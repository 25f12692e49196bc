import { type Bytes, view } from "./bytes";
import { must } from "./errors";

/** Reads fields in the notation of format.md, and throws Malformed at one that is not valid. */
export class Cursor {
    private at = 0;

    constructor(private readonly bytes: Bytes) {}

    get left(): number {
        return this.bytes.length - this.at;
    }

    take(length: number): Bytes {
        must(length <= this.left, "a field runs past the end");
        this.at += length;
        return this.bytes.subarray(this.at - length, this.at);
    }

    u8(): number {
        must(this.left > 0, "a field runs past the end");
        return this.bytes[this.at++];
    }

    u16(): number {
        return view(this.take(2)).getUint16(0, true);
    }

    u32(): number {
        return view(this.take(4)).getUint32(0, true);
    }

    u64(): bigint {
        return view(this.take(8)).getBigUint64(0, true);
    }

    bigVarint(): bigint {
        let value = 0n;
        for (let shift = 0n; ; shift += 7n) {
            const byte = this.u8();
            value |= BigInt(byte & 0x7f) << shift;
            must(shift < 64n && value >> 64n === 0n, "a varint is too large");
            if (byte < 0x80) {
                must(byte !== 0 || shift === 0n, "a varint is longer than it need be");
                return value;
            }
        }
    }

    /** Exact up to 2⁵³, which no valid count or length reaches. */
    varint(): number {
        return this.bytes[this.at] < 0x80 ? this.u8() : Number(this.bigVarint());
    }

    string(): Bytes {
        return this.take(this.varint());
    }

    end(): void {
        must(this.left === 0, "bytes are left over");
    }
}
