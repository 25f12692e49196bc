import type { Header } from "../format/header";
import { deriveKeys, type Keys } from "../format/keys";
import { Layout, PAGE, pagesOf, type Run } from "../format/layout";
import type { Unlocked } from "../secret/unlock";
import { type Bytes, isZero } from "../util/bytes";
import { Pages } from "./pages";

/** A file, with its header and keys. */
export class Image {
    readonly layout: Layout;

    private constructor(
        readonly pages: Pages,
        readonly header: Header,
        readonly keys: Keys,
    ) {
        this.layout = new Layout(header);
    }

    static async open(file: Blob, { header, master }: Unlocked): Promise<Image> {
        return new Image(new Pages(file), header, await deriveKeys(master));
    }

    /** The numbers of those of these pages, from page `first`, that do not hold their filler. */
    async notFiller(first: number, bytes: Bytes): Promise<number[]> {
        const difference = await this.keys.xorFiller(this.layout.pages, first, bytes);
        const found: number[] = [];
        for (let i = 0; i < bytes.length / PAGE; i++) {
            if (!isZero(pagesOf(difference, i))) found.push(first + i);
        }
        return found;
    }

    notFillerIn(run: Run): Promise<number[]> {
        return this.pages.lend(run, (bytes) => this.notFiller(run.page, bytes));
    }
}
