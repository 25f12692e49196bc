// format.md, "Secrets": the forms that a passphrase may have had in release 1.0.0.

/** For Unicode 17, 16 and 15 in turn: the code points that normalisation learnt in that version. */
const ADDED = [
    "1ACF-1ADD 1AE0-1AEB 10EFA 10EFB 1E6E3 1E6E6 1E6EE 1E6EF 1E6F5",
    "0897 10D69-10D6D 113CE-113D0 1612F 1E5EE 1E5EF 105C9 105D2 105DA 105E4 11382-11385 1138B " +
        "1138E 11390 11391 113B8 113BB 113C2 113C5 113C7-113C9 1611E-16129 16D63 16D67-16D6A",
    "10EFD-10EFF 11F41 11F42 1E08F 1E4EC-1E4EF",
].map((list) => list.replace(/(\w+) ?/g, "\\u{$1}"));

/** NFC without the last so many versions. What those added neither moves nor composes. */
function normalise(text: string, versionsBack: number): string {
    const known = new RegExp(`[^${ADDED.slice(0, versionsBack).join("")}]+`, "gu");
    return text.replace(known, (part) => part.normalize("NFC"));
}

/** The fault of utf8proc before 2.11.2: U+11A7 vanishes after a Hangul syllable of type LV. */
function withFault(text: string): string {
    return text.replace(/([\uac00-\ud7a3])\u11a7+/g, (found, syllable: string) =>
        (syllable.charCodeAt(0) - 0xac00) % 28 === 0 ? syllable : found,
    );
}

/** The distinct forms, today's first. */
export function formsOf(passphrase: string): string[] {
    const forms = [0, 1, 2, 3].flatMap((back) => {
        const form = normalise(passphrase, back);
        return [form, normalise(withFault(form), back)];
    });
    return [...new Set(forms)];
}
