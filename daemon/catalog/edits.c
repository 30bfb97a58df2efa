/* Building a list of edits. */
#include "daemon/catalog/edits.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"

/* A new file is put twice within a few edits, and each touches its folder. */
#define FURTHEST_SUPERSEDED 32

struct edit *edits_add(struct edits *edits, enum edit_kind kind, uint32_t id, const char *text,
                       const char *more)
{
    edits->items = xgrow(edits->items, &edits->capacity, edits->count + 1, sizeof(*edits->items));

    struct edit *edit = &edits->items[edits->count++];

    *edit = (struct edit){kind, id, .text = text ? xstrdup(text) : NULL,
                          .more = more ? xstrdup(more) : NULL};
    return edit;
}

void edits_put_inode(struct edits *edits, const struct inode *inode)
{
    assert(inode->id != NO_INODE && (inode->mode & S_IFMT));
    edits_add(edits, EDIT_PUT_INODE, inode->id, NULL, NULL)->inode = *inode;
}

void edits_name(struct edits *edits, enum edit_kind kind, uint32_t parent, const char *name,
                const struct inode *inode)
{
    struct edit *edit = edits_add(edits, kind, inode->id, name, NULL);

    assert(parent != NO_INODE && *name && !strchr(name, '/'));
    edit->parent = parent;
    edit->folder = S_ISDIR(inode->mode);
}

struct edit *edits_touch(struct edits *edits, uint32_t folder, int64_t time)
{
    struct edit *edit = edits_add(edits, EDIT_TOUCH, folder, NULL, NULL);

    edit->mtime = edit->ctime = time;
    return edit;
}

void edits_birth(struct edits *edits, const struct inode *inode, int64_t btime)
{
    assert(btime);
    edits_add(edits, EDIT_BIRTH, inode->id, NULL, NULL)->inode =
        (struct inode){.id = inode->id, .incarnation = inode->incarnation, .btime = btime};
}

void edits_describe(struct edits *edits, struct inode *inode, const struct buffer *xattrs,
                    const char *target)
{
    if (xattrs->length || inode->has_xattrs || target) {
        struct edit *edit = edits_add(edits, EDIT_DESCRIBE, inode->id, NULL, target);

        edit->text = memcpy(xmalloc(xattrs->length + 1), buffer_text(xattrs), xattrs->length);
        edit->length = xattrs->length;
    }
    inode->described = true;
    inode->has_xattrs = xattrs->length > 0;
}

void edits_task(struct edits *edits, enum edit_kind kind, const struct task *task)
{
    struct edit *edit = edits_add(edits, kind, NO_INODE, task->path, task->target ?: "");

    edit->task = *task;
    edit->task.path = edit->text;
    edit->task.target = edit->more;
}

/* The latest recent edit of the same inode, if `edit` would only overwrite it. */
static struct edit *find_superseded(struct edits *edits, const struct edit *edit)
{
    if (edit->kind != EDIT_PUT_INODE && edit->kind != EDIT_TOUCH)
        return NULL;
    for (size_t i = edits->count; i-- > 0 && edits->count - i <= FURTHEST_SUPERSEDED;) {
        struct edit *earlier = &edits->items[i];

        if (earlier->id == edit->id && earlier->kind != EDIT_ADD_NAME)
            return earlier->kind == edit->kind ? earlier : NULL;
    }
    return NULL;
}

void edits_add_stored(struct edits *edits, const struct edits *more)
{
    for (const struct edit *edit = more->items; edit < more->items + more->count; edit++) {
        struct edit *superseded = find_superseded(edits, edit);

        if (superseded)
            *superseded = *edit;
        if (superseded || edit->kind == EDIT_COUNT_COPY)
            continue;
        struct edit *copy = edits_add(edits, edit->kind, edit->id, NULL, NULL);
        size_t length = edit->kind == EDIT_DESCRIBE ? edit->length : strlen(edit->text ?: "");

        *copy = *edit;
        copy->text = edit->text ? memcpy(xcalloc(1, length + 1), edit->text, length) : NULL;
        copy->more = edit->more ? xstrdup(edit->more) : NULL;
        if (edit->kind == EDIT_ADD_TASK || edit->kind == EDIT_DROP_TASK) {
            copy->task.path = copy->text;
            copy->task.target = copy->more;
        }
    }
}

void edits_take_out(struct edits *edits, struct edit *edit)
{
    free(edit->text);
    free(edit->more);
    memmove(edit, edit + 1, (size_t)(edits->items + --edits->count - edit) * sizeof(*edit));
}

void edits_clear(struct edits *edits)
{
    for (size_t i = 0; i < edits->count; i++) {
        free(edits->items[i].text);
        free(edits->items[i].more);
    }
    *edits = (struct edits){edits->items, .capacity = edits->capacity};
}

void edits_free(struct edits *edits)
{
    edits_clear(edits);
    free(edits->items);
    *edits = (struct edits){0};
}
