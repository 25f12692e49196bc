// Holds the link tree against the stubs and directories that the walk meets.

import { ID, linkKey } from "../format/links";
import type { FileType } from "../format/record";
import { type Bytes, concat, toKey } from "../util/bytes";
import type { ProblemKind } from "./findings";

/** A file with several names, as the link tree has it. */
export interface LinkedFile {
    type: FileType;
    names: number;
    /** What is wrong with it, to be reported under each name. */
    problems: ProblemKind[];
}

interface CountedFile extends LinkedFile {
    met: number;
    leastId?: string;
}

export class Links {
    /** The pairs that no name or directory has claimed yet. Keys and values are as by `toKey`. */
    private readonly unclaimed = new Map<string, string>();
    private readonly files = new Map<string, CountedFile>();
    /** The leader of each name that a file lists as its own. */
    private readonly leaders = new Map<string, string>();
    private mismatch = false;

    addPair(key: Bytes, value: Bytes): void {
        // No valid value is this long, and `toKey` is for short ones.
        const text = toKey(key.subarray(0, 512));
        this.unclaimed.set(text, toKey(value.subarray(0, 512)));
        if (text[0] === "G") this.leaders.set(text.slice(1 + ID), text.slice(1, 1 + ID));
    }

    addFile(groupKey: Bytes, file: LinkedFile): void {
        this.files.set(toKey(groupKey.subarray(1)), { ...file, met: 0 });
    }

    claimDirectory(id: Bytes, parentId: Bytes, name: Bytes): void {
        this.claim(toKey(linkKey("D", id)), concat(parentId, name));
    }

    /** Gives the file that a stub stands for, if there is one. */
    claimName(id: Bytes, parentId: Bytes, name: Bytes, type: FileType): LinkedFile | undefined {
        const own = toKey(id);
        const named = this.take(`N${own}`);
        const leader = this.leaders.get(own) ?? named;
        const file = this.files.get(leader ?? "");
        if (!file) return undefined;
        this.claim(`G${leader}${own}`, concat(parentId, name));
        this.mismatch ||= file.type !== type || named !== leader;
        file.met++;
        if (file.leastId === undefined || own < file.leastId) file.leastId = own;
        return file;
    }

    /** After the walk: what is wrong with the files that no name stands for. */
    get unnamedProblems(): ProblemKind[] {
        return [...this.files.values()].flatMap(({ met, problems }) => (met ? [] : problems));
    }

    /** After the walk: whether the tree held exactly the keys that the format calls for. */
    get exact(): boolean {
        const isRight = ([leader, file]: [string, CountedFile]): boolean =>
            file.met === file.names && file.leastId === leader;
        return !this.mismatch && this.unclaimed.size === 0 && [...this.files].every(isRight);
    }

    private take(key: string): string | undefined {
        const value = this.unclaimed.get(key);
        this.unclaimed.delete(key);
        return value;
    }

    private claim(key: string, place: Bytes): void {
        if (this.take(key) !== toKey(place)) this.mismatch = true;
    }
}
