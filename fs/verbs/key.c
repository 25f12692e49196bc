#include "fs/cli/options/holder_options.h"
#include "fs/cli/output/document.h"

#include <errno.h>
#include <string.h>

static int store(struct image *image, const struct holders *holders)
{
    struct header header = image->header;
    TRY(header_set_holders(&header, image->master, holders));
    return image_replace_header(image, &header);
}

static int add_holder(struct cli *cli, struct image *image, struct holders *holders)
{
    struct holder holder = {0};
    TRY(cli_label(cli, "label", holder.label));
    /* Before anyone types a new passphrase. */
    TRY(holders_check_room(holders, holder.label, &cli->cause));
    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    TRY(header_wrap_holder(&image->header, secret, image->master, &holder, &cli->cause));
    TRY(holders_add(holders, &holder, &cli->cause));
    return store(image, holders);
}

static int print_document(const struct image *image, const struct holders *holders)
{
    const struct holder *caller = holders_find_wrapped(holders, image->opener);
    AUTO_JSON json_t *document = json_object();
    TRY(document_set(document, "holders", json_array()));
    for (const struct holder *at = holders->all; at < holders->all + holders->count; at++)
        TRY(document_append(json_object_get(document, "holders"),
                            json_pack("{so sb}", "label",
                                      document_name(at->label, strlen(at->label)), "caller",
                                      at == caller)));
    print_json(document);
    return STATUS_OK;
}

static int list_holders(struct cli *cli, struct image *image, struct holders *holders)
{
    if (cli_option(cli, "json"))
        return print_document(image, holders);
    const struct holder *caller = holders_find_wrapped(holders, image->opener);
    for (const struct holder *at = holders->all; at < holders->all + holders->count; at++) {
        fputs(at == caller ? "* " : "  ", stdout);
        cli_print_text(stdout, at->label, strlen(at->label));
        puts(at->label[0] ? "" : "(no label)");
    }
    if (holders->count == 0)
        cli_warn(cli, "there are no holders: only the recovery key or its shares open the image");
    return STATUS_OK;
}

static int remove_holder(struct cli *cli, struct image *image, struct holders *holders)
{
    struct holder holder;
    TRY(cli_take_holder(cli, image, holders, &holder));
    if (holders->count == 0 && !cli_option(cli, "force"))
        return cause_set(&cli->cause, -EPERM,
                         "that is the last holder, and only the recovery key or its shares would "
                         "open the image; try them first, and then add --force");
    TRY(store(image, holders));

    fputs(holder.label[0] ? "removed the holder " : "removed the holder with no label", stdout);
    cli_print_text(stdout, holder.label, strlen(holder.label));
    puts("\nTheir secret and an old copy of the header, as in a backup, still open the image,\n"
         "and so does a recovery key that they kept. 'rbstfs clone --new-key' ends that.\n"
         "Give the clone a new passphrase too, or the old image could pass for it.");
    if (holders->count == 0)
        puts("No holder is left: only the recovery key or its shares open the image.");
    return STATUS_OK;
}

static int rename_holder(struct cli *cli, struct image *image, struct holders *holders)
{
    struct holder holder;
    TRY(cli_take_holder(cli, image, holders, &holder));
    TRY(cli_label(cli, "new-label", holder.label));
    TRY(holders_add(holders, &holder, &cli->cause));
    return store(image, holders);
}

static const struct action {
    const char *name;
    int (*run)(struct cli *cli, struct image *image, struct holders *holders);
    enum image_access access;
} actions[] = {
    {"add", add_holder, IMAGE_WRITE},
    {"list", list_holders, IMAGE_READ},
    {"remove", remove_holder, IMAGE_WRITE},
    {"rename", rename_holder, IMAGE_WRITE},
    {0},
};

static int check_options(struct cli *cli, const struct action *action)
{
    const struct {
        const char *name;
        bool applies;
    } limited[] = {
        {"label", action->run != list_holders},      {"new-label", action->run == rename_holder},
        {"force", action->run == remove_holder},     {"json", action->run == list_holders},
        {"new-passfile", action->run == add_holder}, {"new-passcmd", action->run == add_holder},
        {"new-keyfile", action->run == add_holder},
    };
    for (size_t i = 0; i < sizeof limited / sizeof *limited; i++) {
        if (!limited[i].applies && cli_option(cli, limited[i].name))
            return cli_misuse(cli, "'key %s' takes no --%s", action->name, limited[i].name);
    }
    if (action->run == rename_holder && !cli_option(cli, "new-label"))
        return cli_misuse(cli, "--new-label is missing");
    char label[HOLDER_LABEL_MAX + 1];
    TRY(cli_label(cli, "label", label));
    return cli_label(cli, "new-label", label);
}

static int run(struct cli *cli)
{
    const struct action *action = actions;
    while (action->name && strcmp(action->name, cli->arguments[0]) != 0)
        action++;
    if (!action->name)
        return cli_misuse(cli, "ACTION is add, list, remove or rename, not '%s'",
                          cli->arguments[0]);
    TRY(check_options(cli, action));

    const char *path = cli->arguments[1];
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open_header(cli, path, action->access, &image));
    TRY(cli_unlock(cli, path, image));
    struct holders holders;
    TRY(header_get_holders(&image->header, image->master, &holders));
    return action->run(cli, image, &holders);
}

static const struct verb_option options[] = {
    {"label", "TEXT", "the holder to add, remove or rename"},
    {"new-label", "TEXT", "for rename: the label to give, or '' for none"},
    {"force", NULL, "for remove: even the last holder"},
    JSON_OPTION,
    {0},
};

const struct verb verb_key = {
    .name = "key",
    .arguments = "ACTION IMAGE",
    .summary = "Add, list, remove or rename the holders of an image",
    .details = "Up to 32 holders each have a passphrase or key file, and a label. Any of them,\n"
               "or the recovery key, can take each ACTION. Only the header changes.\n"
               "\n"
               "  add      give a new secret a place; it comes as it does for 'rbstfs passwd'\n"
               "  list     print the labels, with * at your own\n"
               "  remove   take a holder's place away: without --label, your own\n"
               "  rename   change a holder's label: without --label, your own\n",
    .example = "rbstfs key add vault.img --label agent\n"
               "rbstfs key list vault.img\n"
               "rbstfs key remove vault.img --label agent",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
