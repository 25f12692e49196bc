// The page's script.

import { byId, fill, notice, showOnly } from "./dom";
import { FilesView } from "./files";
import { Opening, SCREENS } from "./opening";
import { Remote } from "./remote";
import type { Session } from "./session";
import { VerifyView } from "./verifying";

const VIEWS = ["files", "verify"];

function showView(view: string): void {
    showOnly(view, VIEWS);
    for (const other of VIEWS) byId(`show-${other}`).ariaCurrent = other === view ? "page" : null;
}

async function start(session: Session): Promise<void> {
    const remote = new Remote();
    const opened = await remote.call("open", [session.file, session.unlocked]).catch((error) => {
        remote.stop();
        throw error;
    });
    fill(byId("image-name"), session.name);
    showOnly("volume", SCREENS);
    byId("session").hidden = false;
    showView("files");
    new VerifyView(session);
    if (opened) new FilesView(session, remote, opened.top);
    byId("explorer").hidden = !opened;
    fill(
        byId("volume-message"),
        !opened &&
            notice(
                "bad",
                "The files in this image cannot be listed",
                "Its top folder is damaged. Ask the sender for another copy. Verify gives a report of the damage.",
            ),
        opened?.crashed &&
            notice(
                "warning",
                "This image was not closed properly",
                "It was copied while in use, or after a crash. You see the files as they were last stored. Ask the sender for a copy that was closed properly.",
            ),
    );
}

for (const view of VIEWS) byId(`show-${view}`).addEventListener("click", () => showView(view));
// Loading the page afresh is the surest way to forget the key.
byId("close").addEventListener("click", () => location.reload());
new Opening(start);
