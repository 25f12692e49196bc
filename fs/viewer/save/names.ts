// Names that Windows, macOS and Linux can all hold.

import { type Bytes, utf8 } from "../util/bytes";
import { decode, UNPRINTABLE } from "../util/names";

const FORBIDDEN = /[<>:"/\\|?*\ufeff]/g;
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)/i;
/** Windows gives each long name a second one like PROGRA~1.TXT, which opens the same file. */
const SHORT_ALIAS = /^([^. ]{1,6})~(\d{1,6}(\.[^.]{1,3})?)$/;
/** In UTF-8. It leaves room for a number, or a browser's own suffix, within the usual 255. */
const LONGEST = 230;

function splitExtension(name: string): [string, string] {
    const extension = /(?<=.)\.[^.]{1,16}$/su.exec(name)?.[0] ?? "";
    return [name.slice(0, name.length - extension.length), extension];
}

export function safeName(name: Bytes): string {
    const replaced = (text: string): string =>
        text.replace(UNPRINTABLE, "_").replace(FORBIDDEN, "_");
    const [stem, extension] = splitExtension(decode(name, replaced, () => "_"));
    const characters = [...stem];
    while (utf8(characters.join("") + extension).length > LONGEST) characters.pop();
    const safe = (characters.join("") + extension).replace(/^ |[. ]$/g, "_");
    return DEVICE.test(safe) ? `_${safe}` : safe.replace(SHORT_ALIAS, "$1_$2");
}

/** Gives out the names in one folder, so that no two are the same to any of those systems. */
export class FolderNames {
    /** For each name that is taken, the last number that was tried after it. */
    private readonly taken = new Map<string, number>();

    claim(wanted: string): string {
        const fold = (name: string): string => name.normalize("NFD").toLowerCase().toUpperCase();
        const [stem, extension] = splitExtension(wanted);
        let [name, number] = [wanted, this.taken.get(fold(wanted)) ?? 1];
        while (this.taken.has(fold(name))) name = `${stem} (${++number})${extension}`;
        this.taken.set(fold(name), 1).set(fold(wanted), number);
        return name;
    }
}
