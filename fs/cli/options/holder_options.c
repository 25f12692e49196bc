#include "fs/cli/options/holder_options.h"

#include "fs/secret/nfc.h"

#include <errno.h>
#include <string.h>
#include <utf8proc.h>

static bool has_control_character(const uint8_t *text)
{
    for (int32_t point; *text;) {
        text += utf8proc_iterate(text, -1, &point);
        if (utf8proc_category(point) == UTF8PROC_CATEGORY_CC)
            return true;
    }
    return false;
}

int cli_label(struct cli *cli, const char *option, char label[HOLDER_LABEL_MAX + 1])
{
    const char *text = cli_option(cli, option) ? cli_option(cli, option) : "";
    AUTO_FREE uint8_t *normal = malloc(nfc_room(strlen(text)));
    if (!normal)
        return -ENOMEM;
    int size = nfc_normalize((const uint8_t *)text, strlen(text), 0, normal);
    if (size < 0 || has_control_character(normal))
        return cli_misuse(cli, "--%s needs UTF-8 text with no control character", option);
    if (size > HOLDER_LABEL_MAX)
        return cli_misuse(cli, "--%s has %d bytes, and may have %d", option, size,
                          HOLDER_LABEL_MAX);
    memcpy(label, normal, (size_t)size + 1);
    return 0;
}

int cli_take_holder(struct cli *cli, const struct image *image, struct holders *holders,
                    struct holder *taken)
{
    const struct holder *holder = holders_find_wrapped(holders, image->opener);
    if (holders->count == 0)
        return cause_set(&cli->cause, -ENOENT, "the image has no holders");
    if (cli_option(cli, "label")) {
        char label[HOLDER_LABEL_MAX + 1];
        TRY(cli_label(cli, "label", label));
        holder = holders_find_label(holders, label);
        if (!holder)
            return cause_set(&cli->cause, -ENOENT,
                             "no holder has the label '%s'; 'rbstfs key list' shows them", label);
    } else if (holders->count == 1) {
        holder = holders->all;
    } else if (!holder) {
        return cause_set(&cli->cause, -ENOENT,
                         "the image has %zu holders; name one with --label, or with --label '' the "
                         "one that has none",
                         holders->count);
    }
    *taken = *holder;
    holders_remove(holders, holder);
    return 0;
}
