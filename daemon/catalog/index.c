/* Looking things up in the index. index_edit.c changes it. */
#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/catalog/index_state.h"

void dentry_make_key(struct dentry_key *key, uint32_t parent, const char *name, size_t length,
                     bool folder)
{
    assert(length <= PATH_MAX_NAME);
    for (size_t i = 0; i < PARENT_DIGITS; i++, parent >>= 7)
        key->text[i] = (char)(0x80 | parent);
    memcpy(key->text + PARENT_DIGITS, name, length);
    key->text[PARENT_DIGITS + length] = '/';
    key->text[PARENT_DIGITS + length + folder] = '\0';
}

uint32_t dentry_parent(const struct index *index, uint32_t dentry)
{
    const char *key = names_text(index->keys, dentry);
    uint32_t parent = 0;

    for (size_t i = PARENT_DIGITS; i-- > 0;)
        parent = parent << 7 | (key[i] & 0x7f);
    return parent;
}

void dentry_add_name(const struct index *index, uint32_t dentry, struct buffer *out)
{
    const char *name = names_text(index->keys, dentry) + PARENT_DIGITS;

    buffer_add(out, name, strcspn(name, "/"));
}

void dentry_path(const struct index *index, uint32_t dentry, struct buffer *path)
{
    if (dentry == NAME_NONE) {
        buffer_truncate(path, 0);
        buffer_add_text(path, "");
        return;
    }
    dentry_path(index, slot_at(index, dentry_parent(index, dentry))->name, path);
    if (path->length)
        buffer_add_char(path, '/');
    dentry_add_name(index, dentry, path);
}

static uint32_t child_of(const struct index *index, uint32_t parent, const char *name,
                         size_t length, bool folder)
{
    struct dentry_key key;

    if (parent == NO_INODE || length > PATH_MAX_NAME)
        return NO_INODE;
    dentry_make_key(&key, parent, name, length, folder);

    uint32_t dentry = names_find(index->keys, key.text);

    return dentry == NAME_NONE ? NO_INODE : dentry_at(index, dentry)->inode;
}

enum wanted {
    WANT_ANY,
    WANT_FILE,
    WANT_FOLDER,
    WANT_PARENT,
};

static uint32_t resolve(const struct index *index, const char *path, enum wanted wanted)
{
    uint32_t parent = ROOT_INODE;

    if (!*path)
        return wanted == WANT_FILE ? NO_INODE : ROOT_INODE;
    for (const char *slash; parent != NO_INODE && (slash = strchr(path, '/')); path = slash + 1)
        parent = child_of(index, parent, path, (size_t)(slash - path), true);
    if (wanted == WANT_PARENT)
        return parent;

    uint32_t id = child_of(index, parent, path, strlen(path), wanted == WANT_FOLDER);

    if (id == NO_INODE)
        return wanted == WANT_ANY ? child_of(index, parent, path, strlen(path), true) : id;
    return wanted != WANT_FILE || S_ISREG(slot_mode(index, id)) ? id : NO_INODE;
}

/* Copies the record out, and releases the index. */
static uint32_t hand_out(struct index *index, uint32_t id, struct inode *inode)
{
    if (id != NO_INODE && inode)
        *inode = slot_unpack(index, id);
    mutex_unlock(&index->mutex);
    return id;
}

static uint32_t find(struct index *index, const char *path, enum wanted wanted, struct inode *inode)
{
    mutex_lock(&index->mutex);
    return hand_out(index, resolve(index, path, wanted), inode);
}

uint32_t index_find(struct index *index, const char *path, struct inode *inode)
{
    return find(index, path, WANT_ANY, inode);
}

uint32_t index_find_file(struct index *index, const char *path, struct inode *inode)
{
    return find(index, path, WANT_FILE, inode);
}

uint32_t index_find_folder(struct index *index, const char *path, struct inode *inode)
{
    return find(index, path, WANT_FOLDER, inode);
}

uint32_t index_find_parent(struct index *index, const char *path, struct inode *inode)
{
    return find(index, path, WANT_PARENT, inode);
}

uint32_t index_find_child(struct index *index, uint32_t parent, const char *name,
                          struct inode *inode)
{
    mutex_lock(&index->mutex);

    uint32_t id = child_of(index, parent, name, strlen(name), true);

    return hand_out(index, id == NO_INODE ? child_of(index, parent, name, strlen(name), false) : id,
                    inode);
}

static bool get(struct index *index, uint32_t id, bool files_only, struct inode *inode,
                struct buffer *path)
{
    mutex_lock(&index->mutex);
    if (!slot_in_use(index, id) || (files_only && !S_ISREG(slot_mode(index, id))))
        id = NO_INODE;
    else if (path)
        dentry_path(index, slot_at(index, id)->name, path);
    return hand_out(index, id, inode) != NO_INODE;
}

bool index_get(struct index *index, uint32_t id, struct inode *inode, struct buffer *path)
{
    return get(index, id, false, inode, path);
}

bool index_get_file(struct index *index, uint32_t id, struct inode *inode, struct buffer *path)
{
    return get(index, id, true, inode, path);
}

void index_paths(struct index *index, uint32_t id, struct paths *paths)
{
    struct buffer path = {0};

    mutex_lock(&index->mutex);
    for (uint32_t name = slot_in_use(index, id) ? slot_at(index, id)->name : NAME_NONE;
         name != NAME_NONE; name = dentry_at(index, name)->next_name) {
        dentry_path(index, name, &path);
        paths_add(paths, path.data);
    }
    mutex_unlock(&index->mutex);
    buffer_free(&path);
}

uint32_t index_parent(struct index *index, uint32_t id)
{
    mutex_lock(&index->mutex);
    if (!slot_in_use(index, id))
        id = NO_INODE;
    else if (id != ROOT_INODE)
        id = dentry_parent(index, slot_at(index, id)->name);
    return hand_out(index, id, NULL);
}

void index_each_child(struct index *index, uint32_t folder, index_child_visitor *visit,
                      void *context)
{
    struct buffer name = {0};

    mutex_lock(&index->mutex);
    for (uint32_t at = slot_in_use(index, folder) ? slot_first_child(index, folder) : NAME_NONE;
         at != NAME_NONE; at = dentry_at(index, at)->next) {
        struct inode inode = slot_unpack(index, dentry_at(index, at)->inode);

        buffer_truncate(&name, 0);
        dentry_add_name(index, at, &name);
        if (!visit(context, name.data, &inode))
            break;
    }
    mutex_unlock(&index->mutex);
    buffer_free(&name);
}

bool index_is_empty(struct index *index, uint32_t folder)
{
    mutex_lock(&index->mutex);

    bool empty = !slot_in_use(index, folder) || slot_first_child(index, folder) == NAME_NONE;

    mutex_unlock(&index->mutex);
    return empty;
}

static bool note_child(void *children, const char *name, const struct inode *inode)
{
    buffer_add_u32(children, inode->id);
    buffer_add_u32(children, inode->incarnation);
    buffer_add_string(children, name);
    return true;
}

struct walk {
    struct index *index;
    struct buffer path;
    index_walker *visit;
    void *context;
};

static int walk_folder(struct walk *walk, uint32_t folder, struct error *error)
{
    struct buffer children = {0};
    size_t length = walk->path.length;
    int result = 0;

    index_each_child(walk->index, folder, note_child, &children);
    for (struct cursor next = cursor_over(&children); result == 0 && next.left;) {
        uint32_t id = cursor_u32(&next), incarnation = cursor_u32(&next);
        struct inode inode;

        if (length)
            buffer_add_char(&walk->path, '/');
        buffer_add_text(&walk->path, cursor_string(&next));
        if (index_get(walk->index, id, &inode, NULL) && inode.incarnation == incarnation &&
            (!S_ISDIR(inode.mode) || (result = walk_folder(walk, id, error)) == 0))
            result = walk->visit(walk->context, walk->path.data, &inode, error);
        buffer_truncate(&walk->path, length);
    }
    buffer_free(&children);
    return result;
}

int index_walk(struct index *index, const char *folder, index_walker *visit, void *context,
               struct error *error)
{
    struct walk walk = {index, .visit = visit, .context = context};

    buffer_add_text(&walk.path, folder);

    int result = walk_folder(&walk, index_find_folder(index, folder, NULL), error);

    buffer_free(&walk.path);
    return result;
}

static uint32_t read_count(struct index *index, const uint32_t *count)
{
    mutex_lock(&index->mutex);
    return hand_out(index, *count, NULL);
}

uint32_t index_count(struct index *index)
{
    return read_count(index, &index->file_names);
}

uint32_t index_limit(struct index *index)
{
    return read_count(index, &index->limit);
}

static struct use use_of(struct index *index, uint32_t id)
{
    mutex_lock(&index->mutex);

    struct use use = id < index->use_capacity ? index->uses[id] : (struct use){USE_NONE, NO_VOLUME};

    mutex_unlock(&index->mutex);
    return use;
}

enum inode_use index_use(struct index *index, uint32_t id)
{
    return use_of(index, id).how;
}

unsigned index_open_on(struct index *index, uint32_t id)
{
    struct use use = use_of(index, id);

    return use.how == USE_NONE ? NO_VOLUME : use.volume;
}
