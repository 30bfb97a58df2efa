#include "daemon/catalog/index.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct index {
    pthread_mutex_t mutex;
    struct names *names;
    struct file *files;
    size_t capacity;
    struct bus *bus;
    index_watcher *watcher;
    void *context;
};

struct index *index_new(struct bus *bus)
{
    struct index *index = xcalloc(1, sizeof(*index));

    pthread_mutex_init(&index->mutex, NULL);
    index->names = names_new();
    index->bus = bus;
    return index;
}

void index_free(struct index *index)
{
    pthread_mutex_destroy(&index->mutex);
    names_free(index->names);
    free(index->files);
    free(index);
}

uint32_t index_find(struct index *index, const char *path, struct file *file)
{
    pthread_mutex_lock(&index->mutex);
    uint32_t id = names_find(index->names, path);
    if (id != NAME_NONE && file)
        *file = index->files[id];
    pthread_mutex_unlock(&index->mutex);
    return id;
}

bool index_get(struct index *index, uint32_t id, struct file *file, struct buffer *path)
{
    pthread_mutex_lock(&index->mutex);
    const char *name = names_text(index->names, id);
    if (name && file)
        *file = index->files[id];
    if (name && path) {
        buffer_truncate(path, 0);
        buffer_add_text(path, name);
    }
    pthread_mutex_unlock(&index->mutex);
    return name != NULL;
}

uint32_t index_count(struct index *index)
{
    pthread_mutex_lock(&index->mutex);
    uint32_t count = names_count(index->names);
    pthread_mutex_unlock(&index->mutex);
    return count;
}

uint32_t index_limit(struct index *index)
{
    pthread_mutex_lock(&index->mutex);
    uint32_t limit = names_limit(index->names);
    pthread_mutex_unlock(&index->mutex);
    return limit;
}

void index_watch(struct index *index, index_watcher *watcher, void *context)
{
    pthread_mutex_lock(&index->mutex);
    index->watcher = watcher;
    index->context = context;
    pthread_mutex_unlock(&index->mutex);
}

/* News is posted under the lock, so that an id's removal and its next use arrive in order. */
uint32_t index_put(struct index *index, const char *path, const struct file *file,
                   enum message_kind news)
{
    bool added;

    pthread_mutex_lock(&index->mutex);
    uint32_t id = names_add(index->names, path, &added);
    index->files = xgrow(index->files, &index->capacity, (size_t)id + 1, sizeof(*file));
    if (index->watcher)
        index->watcher(index->context, path, added ? NULL : &index->files[id], file);
    index->files[id] = *file;
    bus_post(index->bus, (struct message){.kind = news, .file = id});
    pthread_mutex_unlock(&index->mutex);
    return id;
}

static void remove_path(struct index *index, const char *path)
{
    uint32_t id = names_find(index->names, path);

    if (id != NAME_NONE) {
        if (index->watcher)
            index->watcher(index->context, path, &index->files[id], NULL);
        names_remove(index->names, id);
        bus_post(index->bus, (struct message){.kind = MESSAGE_REMOVED, .file = id});
    }
}

void index_remove(struct index *index, const char *path)
{
    pthread_mutex_lock(&index->mutex);
    remove_path(index, path);
    pthread_mutex_unlock(&index->mutex);
}

void index_rename(struct index *index, const char *from, const char *to, const struct file *file)
{
    pthread_mutex_lock(&index->mutex);
    uint32_t id = names_find(index->names, from);
    remove_path(index, to);
    if (index->watcher) {
        index->watcher(index->context, to, NULL, file);
        index->watcher(index->context, from, &index->files[id], NULL);
    }
    names_rename(index->names, id, to);
    index->files[id] = *file;
    pthread_mutex_unlock(&index->mutex);
}
