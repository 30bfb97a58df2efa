/*
 * Changing the index, and announcing each change. News is posted under the lock, so that an id's
 * removal and its next use arrive in order.
 */
#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "daemon/catalog/index_state.h"

void chunks_cover(struct chunks *chunks, uint32_t id, size_t item_size)
{
    chunks->items = xgrow(chunks->items, &chunks->capacity, id / CHUNK_SLOTS + 1, sizeof(void *));
    if (!chunks->items[id / CHUNK_SLOTS])
        chunks->items[id / CHUNK_SLOTS] = xcalloc(CHUNK_SLOTS, item_size);
}

static void chunks_free(struct chunks *chunks)
{
    for (size_t i = 0; i < chunks->capacity; i++)
        free(chunks->items[i]);
    free(chunks->items);
}

static void cover(struct index *index, uint32_t id)
{
    while (index->limit <= id)
        chunks_cover(&index->slots, index->limit++, sizeof(struct slot));
}

struct index *index_new(struct bus *bus)
{
    struct index *index = xcalloc(1, sizeof(*index));

    mutex_init(&index->mutex, LOCK_INDEX);
    index->keys = names_new();
    index->profile_keys = names_new();
    index->bus = bus;
    cover(index, ROOT_INODE);
    slot_pack(index,
              &(struct inode){.id = ROOT_INODE, .mode = S_IFDIR | 0755, .volume = NO_VOLUME});
    slot_at(index, ROOT_INODE)->links = 2;
    return index;
}

void index_free(struct index *index)
{
    mutex_destroy(&index->mutex);
    names_free(index->keys);
    names_free(index->profile_keys);
    free(index->profiles);
    chunks_free(&index->slots);
    chunks_free(&index->dentries);
    free(index->uses);
    free(index->unused);
    free(index);
}

static void mark_unused(struct index *index, uint32_t id)
{
    index->unused =
        xgrow(index->unused, &index->unused_capacity, index->unused_count + 1, sizeof(id));
    index->unused[index->unused_count++] = id;
}

static bool reaches_root(const struct index *index, uint32_t id)
{
    bool folder = S_ISDIR(slot_mode(index, id));

    for (unsigned depth = 0; id != ROOT_INODE; depth++) {
        if (slot_at(index, id)->name == NAME_NONE || depth > PATH_MAX_DEPTH + 1)
            return false;
        id = folder ? dentry_parent(index, slot_at(index, id)->name) : ROOT_INODE;
    }
    return true;
}

bool index_end_loading(struct index *index)
{
    bool whole = true;

    mutex_lock(&index->mutex);
    assert(!index->unused_count);
    for (uint32_t id = index->limit; id-- > 0;) {
        if (slot_in_use(index, id))
            whole &= reaches_root(index, id);
        else
            mark_unused(index, id);
    }
    mutex_unlock(&index->mutex);
    return whole;
}

void index_allot(struct index *index, struct inode *inode)
{
    mutex_lock(&index->mutex);
    inode->id = index->unused_count ? index->unused[--index->unused_count] : index->limit;
    inode->incarnation = ++index->incarnation;
    cover(index, inode->id);
    assert(!slot_in_use(index, inode->id));
    mutex_unlock(&index->mutex);
}

void index_hand_back(struct index *index, uint32_t id)
{
    mutex_lock(&index->mutex);
    assert(!slot_in_use(index, id));
    mark_unused(index, id);
    mutex_unlock(&index->mutex);
}

static bool is_open(const struct index *index, uint32_t id)
{
    return id < index->use_capacity && index->uses[id].how;
}

void index_spend_incarnation(struct index *index, uint32_t incarnation)
{
    mutex_lock(&index->mutex);
    index->incarnation = MAX_OF(index->incarnation, incarnation);
    mutex_unlock(&index->mutex);
}

bool index_revive(struct index *index, uint32_t id, uint32_t incarnation)
{
    mutex_lock(&index->mutex);
    while (index->limit <= id) {
        mark_unused(index, index->limit);
        cover(index, index->limit);
    }

    size_t after = index->unused_count;

    while (after && index->unused[after - 1] != id)
        after--;
    if (after) {
        index->unused[after - 1] = index->unused[--index->unused_count];
        slot_at(index, id)->incarnation = incarnation;
        index->uses = xgrow(index->uses, &index->use_capacity, (size_t)id + 1, sizeof(struct use));
        index->uses[id] = (struct use){USE_OPEN, NO_VOLUME};
    }
    mutex_unlock(&index->mutex);
    return after > 0;
}

int64_t index_note_read(struct index *index, uint32_t id, int64_t time)
{
    int64_t before = time;

    mutex_lock(&index->mutex);
    if (slot_in_use(index, id)) {
        struct slot *slot = slot_at(index, id);

        before = MAX_OF(slot->atime, slot->mtime);
        slot->atime = time;
    }
    mutex_unlock(&index->mutex);
    return before;
}

bool index_set_use(struct index *index, uint32_t id, uint32_t incarnation, enum inode_use use,
                   unsigned volume)
{
    mutex_lock(&index->mutex);

    bool known = (slot_in_use(index, id) || is_open(index, id)) &&
                 slot_at(index, id)->incarnation == incarnation;

    if (known) {
        index->uses = xgrow(index->uses, &index->use_capacity, (size_t)id + 1, sizeof(struct use));
        if (!slot_in_use(index, id) && use == USE_NONE)
            mark_unused(index, id);
        else if (index->uses[id].how >= USE_TIED && use < index->uses[id].how)
            bus_post(index->bus, (struct message){.kind = MESSAGE_COPIES, .file = id});
        index->uses[id] = (struct use){(uint8_t)use, (uint8_t)volume};
    }
    mutex_unlock(&index->mutex);
    return known;
}

void index_watch(struct index *index, index_watcher *watcher, void *context)
{
    mutex_lock(&index->mutex);
    index->watcher = watcher;
    index->context = context;
    mutex_unlock(&index->mutex);
}

/* Tells the watcher that the files at and below `path` have come or gone. */
static void tell_below(struct index *index, uint32_t id, struct buffer *path, bool added)
{
    struct inode inode = slot_unpack(index, id);
    size_t length = path->length;

    if (S_ISREG(inode.mode))
        index->watcher(index->context, path->data, added ? NULL : &inode, added ? &inode : NULL);
    for (uint32_t at = slot_first_child(index, id); at != NAME_NONE;
         at = dentry_at(index, at)->next) {
        buffer_add_char(path, '/');
        dentry_add_name(index, at, path);
        tell_below(index, dentry_at(index, at)->inode, path, added);
        buffer_truncate(path, length);
    }
}

static void tell_of_name(struct index *index, uint32_t dentry, bool added)
{
    struct buffer path = {0};

    if (!index->watcher)
        return;
    dentry_path(index, dentry, &path);
    tell_below(index, dentry_at(index, dentry)->inode, &path, added);
    buffer_free(&path);
}

static void tell_of_change(struct index *index, const struct inode *before)
{
    struct inode after = slot_unpack(index, before->id);
    struct buffer path = {0};

    for (uint32_t name = slot_at(index, before->id)->name; name != NAME_NONE;
         name = dentry_at(index, name)->next_name) {
        dentry_path(index, name, &path);
        index->watcher(index->context, path.data, before, &after);
    }
    buffer_free(&path);
}

static void put_inode(struct index *index, const struct inode *inode)
{
    bool fresh = !slot_in_use(index, inode->id);
    struct inode before = fresh ? *inode : slot_unpack(index, inode->id);

    cover(index, inode->id);
    slot_pack(index, inode);
    index->incarnation = MAX_OF(index->incarnation, inode->incarnation);
    if (!S_ISREG(inode->mode))
        return;
    if (index->watcher)
        tell_of_change(index, &before);

    bool is_same = !fresh && inode_same_bytes(&before, inode) && before.tier == inode->tier;

    bus_post(index->bus,
             (struct message){is_same ? MESSAGE_COPIES : MESSAGE_CHANGED, .file = inode->id});
}

static void drop_inode(struct index *index, uint32_t id)
{
    assert(slot_in_use(index, id) && slot_at(index, id)->name == NAME_NONE &&
           slot_first_child(index, id) == NAME_NONE);
    if (S_ISREG(slot_mode(index, id)))
        bus_post(index->bus, (struct message){.kind = MESSAGE_REMOVED, .file = id});
    slot_vacate(index, id);
    if (!is_open(index, id))
        mark_unused(index, id);
}

static void count_name(struct index *index, const struct edit *edit, int sign)
{
    slot_at(index, edit->id)->links += (uint32_t)sign;
    slot_at(index, edit->parent)->links += edit->folder ? (uint32_t)sign : 0;
    index->file_names += S_ISREG(slot_mode(index, edit->id)) ? (uint32_t)sign : 0;
}

static uint32_t *link_to_name(struct index *index, uint32_t id, uint32_t dentry)
{
    uint32_t *link = &slot_at(index, id)->name;

    while (*link != dentry)
        link = &dentry_at(index, *link)->next_name;
    return link;
}

static void add_name(struct index *index, const struct edit *edit)
{
    struct slot *parent = slot_at(index, edit->parent);
    struct dentry_key key;
    bool added;

    assert(S_ISDIR(slot_mode(index, edit->parent)) && slot_in_use(index, edit->id));
    dentry_make_key(&key, edit->parent, edit->text, strlen(edit->text), edit->folder);

    uint32_t dentry = names_add(index->keys, key.text, &added);

    assert(added);
    chunks_cover(&index->dentries, dentry, sizeof(struct dentry));
    *dentry_at(index, dentry) = (struct dentry){edit->id, NAME_NONE, parent->child, NAME_NONE};
    if (parent->child != NAME_NONE)
        dentry_at(index, parent->child)->previous = dentry;
    parent->child = dentry;

    /* A further name goes second, which costs the same however many there are. */
    uint32_t first = slot_at(index, edit->id)->name;
    uint32_t *link =
        first == NAME_NONE ? &slot_at(index, edit->id)->name : &dentry_at(index, first)->next_name;

    dentry_at(index, dentry)->next_name = *link;
    *link = dentry;
    count_name(index, edit, 1);
    tell_of_name(index, dentry, true);
}

bool index_load_name(struct index *index, uint32_t parent, const char *name, bool folder,
                     uint32_t id)
{
    mutex_lock(&index->mutex);
    bool sound = id != ROOT_INODE && slot_in_use(index, id) && slot_in_use(index, parent) &&
                 S_ISDIR(slot_mode(index, parent)) && folder == S_ISDIR(slot_mode(index, id)) &&
                 (!folder || slot_at(index, id)->name == NAME_NONE);

    if (sound)
        add_name(index,
                 &(struct edit){EDIT_ADD_NAME, id, parent, .text = (char *)name, .folder = folder});
    mutex_unlock(&index->mutex);
    return sound;
}

static void drop_name(struct index *index, const struct edit *edit)
{
    struct dentry_key key;

    dentry_make_key(&key, edit->parent, edit->text, strlen(edit->text), edit->folder);

    uint32_t id = names_find(index->keys, key.text);

    assert(id != NAME_NONE && dentry_at(index, id)->inode == edit->id);

    const struct dentry *dentry = dentry_at(index, id);

    tell_of_name(index, id, false);
    *(dentry->previous == NAME_NONE ? &slot_at(index, edit->parent)->child
                                    : &dentry_at(index, dentry->previous)->next) = dentry->next;
    if (dentry->next != NAME_NONE)
        dentry_at(index, dentry->next)->previous = dentry->previous;
    *link_to_name(index, edit->id, id) = dentry->next_name;
    names_remove(index->keys, id);
    count_name(index, edit, -1);
    if (slot_at(index, edit->id)->name != NAME_NONE)
        bus_post(index->bus, (struct message){.kind = MESSAGE_RENAMED, .file = edit->id});
}

static void put_birth(struct index *index, const struct inode *inode)
{
    struct slot *slot = slot_at(index, inode->id);

    if (slot_in_use(index, inode->id) && slot->incarnation == inode->incarnation && !slot->btime)
        slot->btime = inode->btime;
}

void index_apply(struct index *index, const struct edits *edits)
{
    mutex_lock(&index->mutex);
    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if (edit->kind == EDIT_PUT_INODE) {
            put_inode(index, &edit->inode);
        } else if (edit->kind == EDIT_DROP_INODE) {
            drop_inode(index, edit->id);
        } else if (edit->kind == EDIT_ADD_NAME) {
            add_name(index, edit);
        } else if (edit->kind == EDIT_DROP_NAME) {
            drop_name(index, edit);
        } else if (edit->kind == EDIT_BIRTH) {
            put_birth(index, &edit->inode);
        } else if (edit->kind == EDIT_TOUCH) {
            struct slot *folder = slot_at(index, edit->id);

            folder->mtime = edit->mtime;
            folder->ctime = edit->ctime;
        }
    }
    mutex_unlock(&index->mutex);
}
