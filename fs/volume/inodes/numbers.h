/*
 * What is stored nowhere, and yet must hold for a whole mount: inode numbers, and the times of
 * inodes that have changed. The caller holds the volume's lock.
 *
 * A number is a keyed hash of the parent's number and the name. An inode that leaves that name
 * keeps its number, and a newcomer at the name gets a spare one. When a changed inode is freed, a
 * memo under its present name, or under its leader, keeps its number and its times, in a third of
 * the room.
 */
#ifndef FS_VOLUME_INODES_NUMBERS_H
#define FS_VOLUME_INODES_NUMBERS_H

#include "fs/volume/inodes/inode.h"

struct leader_change {
    struct path_id old;
    struct path_id new;
};

typedef VECTOR(struct leader_change) leader_changes;

/* The number of a file whose leader has changed while it was not in memory. */
struct kept_number {
    uint64_t of_leader;
    uint64_t own;
};

struct numbers {
    VECTOR(struct kept_number) kept; /* sorted */
    struct hash_table moved;         /* numbers whose files have left the names that gave them */
    struct hash_table memos;
    uint64_t spares; /* given out so far */
};

int numbers_init(struct volume *volume);
/* Comes after every inode has been freed. */
void numbers_free(struct volume *volume);

/* The number that a name gives, and the one that a leader of hard links does. */
uint64_t number_of_name(struct volume *volume, const struct inode *parent, struct rbst_bytes name);
uint64_t number_of_id(const struct path_id *id);
/* That of a file with several names, unless it has a memo. */
uint64_t number_of_leader(const struct volume *volume, const struct path_id *leader);
/* A number that no name gives. */
uint64_t number_spare(struct volume *volume);
/* Keeps an inode's number from any new inode at the name that it is leaving. */
void number_keep(struct volume *volume, struct inode *inode);
/* Gives a new inode a spare number if that of its name is kept. */
void number_claim(struct volume *volume, struct inode *inode);
/* For an inode that is being freed. */
void number_drop(struct volume *volume, struct inode *inode);

/* Has files keep their numbers and memos under new leaders. The first makes the room, or fails. */
int numbers_prepare(struct volume *volume, const leader_changes *changes);
void numbers_change_leaders(struct volume *volume, const leader_changes *changes);

/* For an inode that is about to be freed. */
int memo_save(struct volume *volume, const struct inode *inode);
/* Gives an inode that has just been loaded what its memo kept, if it has one. */
void memo_restore(struct volume *volume, struct inode *inode);

#endif
