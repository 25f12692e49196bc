#include "tests/crash/tree_model.h"

#include "tests/crash/rebuild.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>

struct text {
    char bytes[256];
};

struct tree_model *model_new(struct geometry geometry, size_t memory)
{
    struct tree_model *model = calloc(1, sizeof *model);
    assert_non_null(model);
    model->medium = medium_with_volume(geometry);
    model->options.memory = memory;
    model->names[model->count++].present = true;
    return model;
}

void model_free(struct tree_model *model)
{
    medium_free(&model->medium);
    free(model);
}

void model_open(struct tree_model *model)
{
    assert_ok(volume_open(&model->medium, &model->options, &model->volume, NULL));
    for (unsigned i = 0; i < model->count; i++)
        model->names[i].directory = i ? NULL : volume_root(model->volume);
}

void model_close(struct tree_model *model)
{
    int result = volume_close(model->volume);
    assert_ok(result == -ERR_UNERASED && model->has_damage ? 0 : result);
}

static struct text text_of(unsigned label, unsigned length)
{
    struct text text;
    (void)snprintf(text.bytes, sizeof text.bytes, "%0*u", (int)length, label);
    return text;
}

static bool accept(struct tree_model *model, int64_t result)
{
    model->refusals += result == -ENOSPC;
    if (result < 0 && result != -ENOSPC && !(result == -ERR_DAMAGED && model->has_damage))
        fail_msg("a call gave %s", strerror((int)-result));
    return result >= 0;
}

static int look_up(struct tree_model *model, const struct model_name *name, struct inode **inode)
{
    return volume_lookup(model->volume, model->names[name->parent].directory,
                         text_of(name->label, name->length).bytes, inode);
}

/* Looks up the directories on the way to one, from the top. */
static bool reach(struct tree_model *model, unsigned directory)
{
    while (!model->names[directory].directory) {
        struct model_name *highest = &model->names[directory];
        while (!model->names[highest->parent].directory)
            highest = &model->names[highest->parent];
        if (highest->unreachable || !accept(model, look_up(model, highest, &highest->directory)))
            return false;
    }
    return true;
}

/* A regular file, held for one call. */
struct held {
    struct volume *volume;
    struct inode *inode;
};

static void held_free(const struct held *held)
{
    if (held->inode)
        volume_forget(held->volume, held->inode, 1);
}

static struct held hold(struct tree_model *model, unsigned name)
{
    struct held held = {model->volume};
    if (reach(model, model->names[name].parent))
        accept(model, look_up(model, &model->names[name], &held.inode));
    return held;
}

static bool may_add(struct tree_model *model, unsigned parent)
{
    return model->count < MODEL_NAMES_MAX && reach(model, parent);
}

static struct model_name *add(struct tree_model *model, unsigned parent, unsigned length)
{
    model->names[parent].children++;
    model->names[model->count] =
        (struct model_name){true, .parent = parent, .label = model->labels, .length = length};
    return &model->names[model->count++];
}

bool model_make(struct tree_model *model, unsigned parent, unsigned length, bool directory)
{
    struct inode *made;
    const struct new_file file = {.mode = directory ? S_IFDIR : S_IFREG};
    if (!may_add(model, parent) ||
        !accept(model, volume_create(model->volume, model->names[parent].directory,
                                     text_of(++model->labels, length).bytes, &file, &made)))
        return false;
    struct model_name *name = add(model, parent, length);
    if (directory) {
        name->directory = made;
    } else {
        name->file = &model->files[model->count - 1];
        volume_forget(model->volume, made, 1);
    }
    return true;
}

bool model_link(struct tree_model *model, unsigned name, unsigned parent, unsigned length)
{
    CLEANUP(held_free) struct held held = hold(model, name);
    if (!held.inode || !may_add(model, parent) ||
        !accept(model, volume_link(model->volume, held.inode, model->names[parent].directory,
                                   text_of(++model->labels, length).bytes)))
        return false;
    add(model, parent, length)->file = model->names[name].file;
    return true;
}

bool model_move(struct tree_model *model, unsigned name, unsigned parent, unsigned length)
{
    struct model_name *moved = &model->names[name];
    for (unsigned above = parent; above; above = model->names[above].parent) {
        if (above == name)
            return false;
    }
    if (!reach(model, moved->parent) || !reach(model, parent) ||
        !accept(model, volume_rename(model->volume, model->names[moved->parent].directory,
                                     text_of(moved->label, moved->length).bytes,
                                     model->names[parent].directory,
                                     text_of(++model->labels, length).bytes, 0)))
        return false;
    model->names[moved->parent].children--;
    model->names[parent].children++;
    moved->parent = parent;
    moved->label = model->labels;
    moved->length = length;
    return true;
}

bool model_remove(struct tree_model *model, unsigned name)
{
    struct model_name *removed = &model->names[name];
    if (removed->children || !reach(model, removed->parent) ||
        !accept(model, (removed->file ? volume_unlink : volume_rmdir)(
                           model->volume, model->names[removed->parent].directory,
                           text_of(removed->label, removed->length).bytes)))
        return false;
    if (removed->directory)
        volume_forget(model->volume, removed->directory, 1);
    model->names[removed->parent].children--;
    removed->present = false;
    return true;
}

bool model_shorten(struct tree_model *model, unsigned name, size_t size)
{
    CLEANUP(held_free) struct held held = hold(model, name);
    struct model_file *file = model->names[name].file;
    const struct stat values = {.st_size = (off_t)min_u64(size, file->size)};
    if (!held.inode || !accept(model, volume_setattr(model->volume, held.inode, SET_SIZE, &values)))
        return false;
    file->size = (size_t)values.st_size;
    return true;
}

bool model_write(struct tree_model *model, unsigned name, uint64_t seed, size_t size)
{
    CLEANUP(held_free) struct held held = hold(model, name);
    if (!model_shorten(model, name, 0))
        return false;
    rng_fill(&(struct rng){seed}, model->data[0], size);
    ssize_t written = volume_write(model->volume, held.inode, model->data[0], size, 0, false);
    *model->names[name].file = (struct model_file){seed, accept(model, written) ? written : 0};
    return written == (ssize_t)size;
}

bool model_copy(struct tree_model *model, unsigned from, unsigned to)
{
    CLEANUP(held_free) struct held source = hold(model, from);
    CLEANUP(held_free) struct held target = hold(model, to);
    if (!source.inode || source.inode == target.inode || !model_shorten(model, to, 0))
        return false;
    struct model_file copy = *model->names[from].file;
    ssize_t copied = volume_copy(model->volume, source.inode, 0, target.inode, 0, copy.size);
    copy.size = accept(model, copied) ? (size_t)copied : 0;
    *model->names[to].file = copy;
    return copied >= 0;
}

static bool reads_back(struct tree_model *model, const struct model_file *file, struct inode *inode)
{
    ssize_t size = volume_read(model->volume, inode, model->data[1], file->size + 1, 0);
    if (!accept(model, size))
        return false;
    assert_int_equal(size, file->size);
    rng_fill(&(struct rng){file->seed}, model->data[0], file->size);
    assert_true(memcmp(model->data[0], model->data[1], file->size) == 0);
    return true;
}

void model_check(struct tree_model *model, bool note_damage)
{
    for (unsigned i = 1; i < model->count; i++) {
        struct model_name *name = &model->names[i];
        if (!name->present || name->unreachable)
            continue;
        CLEANUP(held_free) struct held held = hold(model, i);
        name->unreachable = !held.inode;
        assert_true(note_damage || held.inode);
        if (held.inode && name->file && !reads_back(model, name->file, held.inode)) {
            assert_true(note_damage || name->file->damaged);
            name->file->damaged = true;
        }
    }
}
