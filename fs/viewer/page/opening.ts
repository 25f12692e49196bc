// The first two screens: choosing an image, and unlocking it.

import type { Header } from "../format/header";
import { decodeText } from "../secret/text";
import type { Secret } from "../secret/unlock";
import { utf8 } from "../util/bytes";
import { Refusal } from "../util/errors";
import { spell } from "../util/names";
import { byId, failure, fill, showOnly } from "./dom";
import { withRemote } from "./remote";
import type { Session } from "./session";
import { size } from "./words";

export const SCREENS = ["choose", "unlock", "volume"];
const KINDS: Secret["kind"][] = ["passphrase", "key-file", "recovery-key", "shares"];
/** No share, recovery key or receipt is nearly this long. */
const LONGEST_TEXT = 1 << 16;

/** Makes a button that fills a text box from files. */
export function offerFiles(id: string, append: boolean): void {
    const [box, chooser] = [byId<HTMLTextAreaElement>(id), byId<HTMLInputElement>(`${id}-file`)];
    byId(`${id}-load`).addEventListener("click", () => chooser.click());
    chooser.addEventListener("change", async () => {
        const texts = append && box.value.trim() ? [box.value.trim()] : [];
        for (const file of chooser.files ?? []) {
            texts.push(
                decodeText(new Uint8Array(await file.slice(0, LONGEST_TEXT).arrayBuffer())).trim(),
            );
        }
        box.value = texts.join("\n");
        chooser.value = "";
    });
}

function chosenKind(): Secret["kind"] {
    return KINDS.find((kind) => byId<HTMLInputElement>(`use-${kind}`).checked) ?? "passphrase";
}

function enteredSecret(): Secret {
    const kind = chosenKind();
    const { value, files } = byId<HTMLInputElement>(kind);
    if (kind !== "key-file" && value) return { kind, text: value };
    if (kind === "key-file" && files?.[0]) return { kind, file: files[0] };
    throw new Refusal(
        `The ${kind.replace("-", " ")} ${kind === "shares" ? "are" : "is"} missing`,
        "Give what the sender gave you for this image.",
    );
}

function showKind(): void {
    showOnly(
        `${chosenKind()}-field`,
        KINDS.map((kind) => `${kind}-field`),
    );
    fill(byId("unlock-message"));
}

export class Opening {
    private chosen?: Omit<Session, "unlocked"> & { copies: Header[] };
    private unlocking = new AbortController();

    constructor(private readonly opened: (session: Session) => Promise<void>) {
        const chooser = byId<HTMLInputElement>("image");
        byId("image-button").addEventListener("click", () => chooser.click());
        chooser.addEventListener("change", () => {
            void this.choose(chooser.files?.[0]);
            chooser.value = "";
        });
        byId("unlock-back").addEventListener("click", () => this.startAgain());
        byId("secret-kinds").addEventListener("change", showKind);
        byId("unlock-form").addEventListener("submit", (event) => {
            event.preventDefault();
            void this.unlock();
        });
        const reveal = byId<HTMLInputElement>("reveal");
        reveal.addEventListener("change", () => {
            byId<HTMLInputElement>("passphrase").type = reveal.checked ? "text" : "password";
        });
        offerFiles("recovery-key", false);
        offerFiles("shares", true);
        this.acceptDrops();
    }

    /** A file that is dropped anywhere else would replace the page. */
    private acceptDrops(): void {
        const hover = (over: boolean): boolean => byId("drop").classList.toggle("over", over);
        const isOwn = ({ target }: Event): boolean => target === byId("key-file");
        addEventListener("dragover", (event) => {
            if (!isOwn(event)) event.preventDefault();
            hover(true);
        });
        addEventListener("dragleave", () => hover(false));
        addEventListener("drop", (event) => {
            hover(false);
            if (isOwn(event)) return;
            event.preventDefault();
            if (!byId("choose").hidden) void this.choose(event.dataTransfer?.files[0]);
        });
    }

    private startAgain(): void {
        this.unlocking.abort();
        this.setBusy(false);
        byId<HTMLFormElement>("unlock-form").reset();
        byId<HTMLInputElement>("passphrase").type = "password";
        showKind();
        showOnly("choose", SCREENS);
        byId("image-button").focus();
    }

    private async choose(file: File | undefined): Promise<void> {
        if (!file) return;
        fill(byId("choose-message"));
        try {
            const copies = await withRemote((remote) => remote.call("identify", [file]));
            this.chosen = { file, name: spell(utf8(file.name)), copies };
            fill(byId("unlock-name"), this.chosen.name);
            fill(
                byId("unlock-facts"),
                `${copies[0].final ? "Final image" : "Image"}, ${size(file.size)}`,
            );
            showOnly("unlock", SCREENS);
            byId(chosenKind()).focus();
        } catch (error) {
            fill(byId("choose-message"), failure(error));
        }
    }

    private setBusy(busy: boolean): void {
        byId<HTMLFieldSetElement>("unlock-fields").disabled = busy;
        byId("unlock-busy").hidden = !busy;
    }

    private async unlock(): Promise<void> {
        if (!this.chosen) return;
        const { file, name, copies } = this.chosen;
        fill(byId("unlock-message"));
        this.unlocking = new AbortController();
        try {
            const secret = enteredSecret();
            this.setBusy(true);
            const unlocked = await withRemote(
                (remote) => remote.call("unlock", [copies, secret]),
                this.unlocking.signal,
            );
            performance.mark("unlocked");
            await this.opened({ file, name, unlocked });
            byId<HTMLFormElement>("unlock-form").reset();
        } catch (error) {
            this.setBusy(false);
            fill(byId("unlock-message"), failure(error));
            byId<HTMLInputElement>("passphrase").select();
            byId(chosenKind()).focus();
        }
    }
}
