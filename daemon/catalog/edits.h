/*
 * One transaction on the tree, as a list. The catalog applies it first and the index after, so the
 * two cannot differ in what they make of a change. All zeros is an empty list.
 */
#pragma once

#include "daemon/catalog/records.h"

enum edit_kind {
    EDIT_PUT_INODE,   /* inode */
    EDIT_DROP_INODE,  /* id. Its names have been dropped; all else of it goes too */
    EDIT_ADD_NAME,    /* id, parent, text, folder */
    EDIT_DROP_NAME,   /* the same */
    EDIT_TOUCH,       /* id, mtime, ctime: a folder's entries have changed */
    EDIT_BIRTH,       /* inode: its btime, if it still exists and has none. It needs no lock */
    EDIT_PUT_COPY,    /* id, copy: any but the primary, which is in the inode */
    EDIT_DROP_COPY,   /* id, copy */
    EDIT_COUNT_COPY,  /* copy, sign, ...: stores nothing, and keeps the volumes' figures */
    EDIT_PUT_KEY,     /* id, volume, text: where a bucket has it. A folder's ends in a slash */
    EDIT_DROP_KEY,    /* id, volume */
    EDIT_DESCRIBE,    /* id, text, length: its extended attributes; more: a symlink's target */
    EDIT_PROPERTIES,  /* id, parent: it gets the properties that `parent` has, and no others */
    EDIT_MOVE_PINS,   /* text, more: from one path and below it to another */
    EDIT_ADD_TASK,    /* task */
    EDIT_DROP_TASK,   /* task */
    EDIT_DROP_INTENT, /* volume, text */
};

struct edit {
    enum edit_kind kind;
    uint32_t id, parent;
    unsigned volume;
    char *text, *more; /* owned */
    size_t length;
    bool folder;
    bool rewrites; /* an EDIT_PUT_INODE: other bytes have taken the place of the file's */
    union {
        struct inode inode;
        struct {
            int64_t mtime, ctime;
        };
        struct task task; /* its paths are `text` and `more` */
        struct {
            struct copy copy;
            int sign;
            bool damaged, clean; /* clean: a primary with a copy on a slower tier */
            bool is_special;     /* a symlink or a special file */
        };
    };
};

/* Who has asked for a change. */
enum origin {
    ORIGIN_TIERD,   /* nobody is waiting for it */
    ORIGIN_REQUEST, /* HTTP or WebDAV: it is durable when it is answered */
    ORIGIN_MOUNT,   /* the kernel, which so needs no notice of it. Only fsync() makes it durable */
};

struct edits {
    struct edit *items;
    size_t count, capacity;
    enum origin origin;
    /* A volume has made the change already, so the commit must not fail. See catalog_apply(). */
    bool is_accomplished;
};

/* Copies the texts, which may be NULL. The edit is valid until the next is added. */
struct edit *edits_add(struct edits *edits, enum edit_kind kind, uint32_t id, const char *text,
                       const char *more);
void edits_put_inode(struct edits *edits, const struct inode *inode);
/* `kind` is EDIT_ADD_NAME or EDIT_DROP_NAME. */
void edits_name(struct edits *edits, enum edit_kind kind, uint32_t parent, const char *name,
                const struct inode *inode);
struct edit *edits_touch(struct edits *edits, uint32_t folder, int64_t time);
void edits_birth(struct edits *edits, const struct inode *inode, int64_t btime);
/* Marks `inode` as described too; put it afterwards. `target` may be NULL. */
void edits_describe(struct edits *edits, struct inode *inode, const struct buffer *xattrs,
                    const char *target);
/* `kind` is EDIT_ADD_TASK or EDIT_DROP_TASK. */
void edits_task(struct edits *edits, enum edit_kind kind, const struct task *task);
/* Copies what the catalog needs of `more`, to be written in one transaction with `edits`. */
void edits_add_stored(struct edits *edits, const struct edits *more);
void edits_take_out(struct edits *edits, struct edit *edit);
/* Both leave the list empty. The first keeps its memory. */
void edits_clear(struct edits *edits);
void edits_free(struct edits *edits);
