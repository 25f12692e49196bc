import type { Unlocked } from "../secret/unlock";

/** An image that has been unlocked. */
export interface Session {
    file: File;
    /** The file's name, spelled as any other is. */
    name: string;
    unlocked: Unlocked;
}
