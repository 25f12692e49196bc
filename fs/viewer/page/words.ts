// Numbers, sizes and dates as people read them.

import type { FileType } from "../format/record";
import type { Trail } from "../reader/volume";
import { spellPath } from "../util/names";

export const TYPE_NAMES: Record<FileType, string> = {
    file: "File",
    directory: "Folder",
    symlink: "Symbolic link",
    fifo: "Named pipe",
    socket: "Socket",
    "character-device": "Character device",
    "block-device": "Block device",
};

export function number(value: number | bigint): string {
    return value.toLocaleString("en");
}

export function counted(count: number | bigint, noun: string, plural = `${noun}s`): string {
    return `${number(count)} ${Number(count) === 1 ? noun : plural}`;
}

export function size(bytes: number): string {
    const units = ["kB", "MB", "GB", "TB", "PB", "EB"];
    if (bytes < 1000) return counted(bytes, "byte");
    const power = Math.min(units.length, Math.floor(Math.log10(bytes / 0.9995) / 3));
    const value = bytes / 1000 ** power;
    return `${value.toFixed(value < 9.95 ? 1 : 0)} ${units[power - 1]}`;
}

export function exactSize(bytes: number | bigint): string {
    return bytes < 1000 ? size(Number(bytes)) : `${size(Number(bytes))} (${number(bytes)} bytes)`;
}

/** In UTC, so that two examiners print the same. */
export function moment(seconds: number): string {
    const date = new Date(seconds * 1000);
    if (Number.isNaN(date.getTime())) return `${number(seconds)} seconds from 1970`;
    return date.toISOString().replace(/T(.*)\..*/, " $1 UTC");
}

export function pathOf(trail: Trail): string {
    return spellPath(trail.slice(1).map(({ name }) => name));
}
