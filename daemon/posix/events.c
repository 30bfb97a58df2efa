/* What programs that watch a folder hear of names that come and go by other ways than the mount. */
#include "common/base/memory.h"
#include "common/base/path.h"
#include "daemon/posix/posix_state.h"

/* The two halves of a rename or a replacement are no further apart among the edits. */
#define NEARBY_EDITS 32

static bool has_same_inode(const struct edit *a, const struct edit *b)
{
    return a->id == b->id;
}

static bool has_same_name(const struct edit *a, const struct edit *b)
{
    return a->parent == b->parent && strcmp(a->text, b->text) == 0;
}

static const struct edit *find_opposite(const struct edits *edits, size_t at,
                                        bool (*matches)(const struct edit *, const struct edit *))
{
    const struct edit *edit = &edits->items[at];
    enum edit_kind kind = edit->kind == EDIT_ADD_NAME ? EDIT_DROP_NAME : EDIT_ADD_NAME;

    for (size_t i = at - MIN_OF(at, (size_t)NEARBY_EDITS);
         i < MIN_OF(at + NEARBY_EDITS, edits->count); i++) {
        if (edits->items[i].kind == kind && matches(edit, &edits->items[i]))
            return &edits->items[i];
    }
    return NULL;
}

/* A watch keeps its folder in the kernel, so no other folder has one. */
static bool may_be_watched(struct posix *posix, const struct edit *edit)
{
    return edit && vnode_is_known(posix, edit->parent);
}

static void add_place(struct posix *posix, const struct edit *edit, struct buffer *out)
{
    struct inode folder;

    buffer_add_u64(out, edit && index_get(posix->store->index, edit->parent, &folder, NULL)
                            ? vnode_of(&folder)
                            : 0);
    buffer_add_string(out, edit ? edit->text : "");
}

static void add_event(struct posix *posix, const struct edit *from, const struct edit *to,
                      struct buffer *out)
{
    if (!may_be_watched(posix, from) && !may_be_watched(posix, to))
        return;
    buffer_add_u32(out, (from ?: to)->folder);
    add_place(posix, from, out);
    add_place(posix, to, out);
}

/* An upload over a file arrives like any other, whether or not the inode stays. */
static void add_rewriting(struct posix *posix, uint32_t id, struct buffer *out)
{
    struct index *index = posix->store->index;
    struct buffer path = {0};

    if (index_get(index, id, NULL, &path))
        add_event(
            posix, NULL,
            &(struct edit){.parent = index_parent(index, id), .text = (char *)path_name(path.data)},
            out);
    buffer_free(&path);
}

void events_add(struct posix *posix, const struct edits *edits, size_t at, struct buffer *out)
{
    const struct edit *edit = &edits->items[at];

    if (edit->rewrites)
        add_rewriting(posix, edit->id, out);
    else if (edit->kind == EDIT_ADD_NAME)
        add_event(posix, find_opposite(edits, at, has_same_inode), edit, out);
    else if (edit->kind == EDIT_DROP_NAME && !find_opposite(edits, at, has_same_inode) &&
             !find_opposite(edits, at, has_same_name))
        add_event(posix, edit, NULL, out);
}

/* A folder that has gone since has no place. */
static struct event_place next_place(struct posix *posix, struct cursor *next, struct buffer *path)
{
    struct name name = {.folder = cursor_u64(next)};
    struct error gone;

    name.text = cursor_string(next);
    if (!name.folder || vnode_get(posix, name.folder, &(struct inode){0}, path, &gone) < 0)
        return (struct event_place){0};
    return (struct event_place){name, buffer_text(path)};
}

void events_send(struct posix *posix, const struct buffer *events)
{
    struct buffer from_path = {0}, to_path = {0};

    for (struct cursor next = cursor_over(events); next.left;) {
        struct name_event event = {.is_folder = cursor_u32(&next)};

        event.from = next_place(posix, &next, &from_path);
        event.to = next_place(posix, &next, &to_path);
        if (event.from.name.folder || event.to.name.folder)
            posix->kernel.announce(posix->kernel.context, &event);
    }
    buffer_free(&from_path);
    buffer_free(&to_path);
}
