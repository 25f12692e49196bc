// Building the page. Strings only ever become text nodes.

import { Refusal } from "../util/errors";

export type Child = Node | string | false | undefined;

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
    return document.getElementById(id) as T;
}

export function fill(parent: Element, ...children: Child[]): void {
    parent.replaceChildren(...children.filter((child) => child !== false && child !== undefined));
}

export function element<Tag extends keyof HTMLElementTagNameMap>(
    tag: Tag,
    className: string,
    ...children: Child[]
): HTMLElementTagNameMap[Tag] {
    const made = document.createElement(tag);
    if (className) made.className = className;
    fill(made, ...children);
    return made;
}

export function button(
    className: string,
    action: () => void,
    ...children: Child[]
): HTMLButtonElement {
    const made = element("button", className, ...children);
    made.type = "button";
    made.addEventListener("click", action);
    return made;
}

/** One of the symbols in page.html. */
export function icon(name: string): SVGElement {
    const svg = "http://www.w3.org/2000/svg";
    const [made, use] = [
        document.createElementNS(svg, "svg"),
        document.createElementNS(svg, "use"),
    ];
    use.setAttribute("href", `#icon-${name}`);
    made.setAttribute("class", `icon icon-${name}`);
    made.setAttribute("aria-hidden", "true");
    made.append(use);
    return made;
}

export function list(className: string, items: Child[]): HTMLElement {
    return element("ul", className, ...items.map((item) => element("li", "", item)));
}

/** Terms with their values. Those with no value are left out. */
export function facts(rows: [string, Child][]): HTMLElement {
    const pairs = rows.flatMap(([term, value]) =>
        value ? [element("dt", "", term), element("dd", "", value)] : [],
    );
    return element("dl", "facts", ...pairs);
}

export type Tone = "good" | "warning" | "bad";

export function notice(tone: Tone, title: string, ...text: Child[]): HTMLElement {
    const words = element("div", "", element("strong", "", title), element("p", "", ...text));
    return element("div", `notice ${tone}`, icon(tone), words);
}

export function failure(error: unknown): HTMLElement {
    if (error instanceof Refusal) return notice("bad", error.title, error.message);
    const advice = "Try again in a current Chrome, Edge or Firefox. The browser said: ";
    return notice(
        "bad",
        "Something went wrong",
        advice,
        error instanceof Error ? error.message : `${error}`,
    );
}

/** Shows one of some sibling elements, and hides the others. */
export function showOnly(id: string, among: string[]): void {
    for (const other of among) byId(other).hidden = other !== id;
}
