#include "fs/transfer/pack/kinship.h"

#include <errno.h>

/* A linked file of the volume, and the source's file at the first name that the survey met. */
struct kin {
    struct hash_link link;
    ino_t number;
    dev_t source_device;
    ino_t source_number;
    nlink_t unmatched; /* its names that are not known to be that file's */
};

struct survey {
    struct kinship *kinship;
    struct file_tree *source;
    struct file_tree *target; /* follows the walk */
};

static uint64_t hash_number(ino_t number)
{
    return hash_bytes(0, (const uint8_t *)&number, sizeof number);
}

static uint64_t hash_kin(const struct hash_link *link)
{
    return hash_number(CONTAINER_OF(link, const struct kin, link)->number);
}

static void free_kin(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct kin, link));
}

int kinship_init(struct kinship *kinship)
{
    return hash_init(&kinship->files, hash_kin);
}

void kinship_free(struct kinship *kinship)
{
    hash_free(&kinship->files, free_kin);
}

static struct kin *find_kin(const struct kinship *kinship, const struct stat *old)
{
    for (struct hash_link *at = hash_chain(&kinship->files, hash_number(old->st_ino)); at;
         at = at->next) {
        struct kin *kin = CONTAINER_OF(at, struct kin, link);
        if (kin->number == old->st_ino)
            return kin;
    }
    return NULL;
}

static bool has_source(const struct kin *kin, const struct stat *wanted)
{
    return kin->source_device == wanted->st_dev && kin->source_number == wanted->st_ino;
}

static int survey_file(void *context, const char *name)
{
    const struct survey *survey = context;
    const struct stat *wanted = &survey->source->file.stat;
    const struct stat *old = &survey->target->file.stat;
    if (wanted->st_nlink < 2)
        return 0;
    TRY(file_tree_open(survey->target, name));
    if (S_ISDIR(old->st_mode) || old->st_nlink < 2)
        return 0;
    struct kin *kin = find_kin(survey->kinship, old);
    if (!kin) {
        kin = malloc(sizeof *kin);
        if (!kin)
            return -ENOMEM;
        *kin = (struct kin){{0}, old->st_ino, wanted->st_dev, wanted->st_ino, old->st_nlink};
        hash_insert(&survey->kinship->files, &kin->link);
    }
    kin->unmatched -= has_source(kin, wanted);
    return 0;
}

static int survey_enter(void *context, const char *name)
{
    struct file_tree *target = ((const struct survey *)context)->target;
    if (!name)
        return 0;
    TRY(file_tree_open(target, name));
    return S_ISDIR(target->file.stat.st_mode) ? target->calls->descend(target, name) : TREE_SKIP;
}

static int survey_leave(void *context, const char *name)
{
    struct file_tree *target = ((const struct survey *)context)->target;
    return name ? target->calls->ascend(target) : 0;
}

/* Mostly the volume lacks the name. The copy that follows meets anything else, and reports it. */
static int survey_trouble(void *context, int error)
{
    (void)context;
    return error == -ENOMEM ? error : 0;
}

int kinship_survey(struct kinship *kinship, struct file_tree *source, struct volume *volume,
                   struct cause *cause)
{
    static const struct tree_visitor visitor = {.enter = survey_enter,
                                                .file = survey_file,
                                                .leave = survey_leave,
                                                .trouble = survey_trouble};
    CLEANUP(file_tree_free_at) struct file_tree *target = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &target));
    return file_tree_walk(source, &visitor, &(struct survey){kinship, source, target}, cause);
}

bool kinship_claim(struct kinship *kinship, const struct stat *old, const struct stat *wanted)
{
    struct kin *kin = find_kin(kinship, old);
    if (!kin || kin->unmatched || !has_source(kin, wanted))
        return false;
    hash_remove(&kinship->files, &kin->link);
    free(kin);
    return true;
}
