/*
 * Telling the kernel of changes that did not come through it, so that it can cache all else. To
 * drop a name it needs the folder's lock, which a call that waits for the committer may hold. So a
 * thread sends the notices, and an HTTP request waits for them once it has let go of its locks.
 */
#include <errno.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/step.h"
#include "daemon/posix/posix_state.h"

/* A node is unknown to the kernel for a moment after it has been described to it. */
#define RETRIES 6
#define FIRST_RETRY_SECONDS 0.0001

struct notices {
    struct store_observer observer;
    pthread_t thread;
    bool running;

    struct mutex mutex;
    pthread_cond_t queued, sent;
    struct buffer queue; /* each is a u64 node, a u32 for its contents, and a name or "" */
    struct buffer batch; /* those that are being sent */
    uint64_t batches_taken, batches_sent;
    double sending_since; /* or zero */
    bool stopping;
};

struct notice {
    vnode_id node;
    bool contents;
    const char *name;
};

static struct notice next_notice(struct cursor *next)
{
    struct notice notice = {.node = cursor_u64(next)};

    notice.contents = cursor_u32(next);
    notice.name = cursor_string(next);
    return notice;
}

static void add_notice(struct buffer *out, vnode_id node, bool contents, const char *name)
{
    buffer_add_u64(out, node);
    buffer_add_u32(out, contents);
    buffer_add_string(out, name);
}

/* For each node with that id, since an edit does not say which incarnation it means. */
static void add_for_id(struct posix *posix, uint32_t id, bool contents, const char *name,
                       struct buffer *out)
{
    for (struct vnode *node = NULL; (node = vnode_next_of(posix, id, node));) {
        if (!*name || node->id == ROOT_VNODE || S_ISDIR(node->mode))
            add_notice(out, node->id, contents, name);
    }
}

static void add_for_inode(struct posix *posix, const struct inode *inode, struct buffer *out)
{
    struct vnode *node = vnode_find(posix, vnode_of(inode));

    if (!node || !vnode_differs(node, inode))
        return;

    bool rewritten = S_ISREG(inode->mode) &&
                     (node->size != inode->version.size || node->mtime != inode->mtime) &&
                     index_use(posix->store->index, inode->id) != USE_WRITING;

    add_notice(out, node->id, rewritten, "");
}

static void add_for_edit(struct posix *posix, const struct edit *edit, struct buffer *out)
{
    if (edit->kind == EDIT_PUT_INODE) {
        add_for_inode(posix, &edit->inode, out);
    } else if (edit->kind == EDIT_ADD_NAME || edit->kind == EDIT_DROP_NAME) {
        /* The name goes first, as that waits for a listing which would refill the cache. */
        add_for_id(posix, edit->parent, false, edit->text, out);
        add_for_id(posix, edit->parent, true, "", out);
        add_for_id(posix, edit->id, false, "", out);
    } else if (edit->kind == EDIT_TOUCH || edit->kind == EDIT_DESCRIBE ||
               edit->kind == EDIT_BIRTH) {
        add_for_id(posix, edit->id, false, "", out);
    }
}

static uint64_t post(struct notices *notices, const struct buffer *batch)
{
    mutex_lock(&notices->mutex);

    uint64_t number = notices->batches_taken + 1;

    if (!notices->stopping)
        buffer_add(&notices->queue, batch->data, batch->length);
    pthread_cond_signal(&notices->queued);
    mutex_unlock(&notices->mutex);
    return number;
}

static uint64_t note(void *context, const struct edits *edits)
{
    struct posix *posix = context;
    struct buffer batch = {0};

    mutex_lock(&posix->table);
    for (size_t i = 0; i < edits->count; i++)
        add_for_edit(posix, &edits->items[i], &batch);
    mutex_unlock(&posix->table);

    uint64_t number = batch.length ? post(posix->notices, &batch) : 0;

    buffer_free(&batch);
    return number;
}

void notices_post_rewritten(struct posix *posix, vnode_id node)
{
    struct buffer batch = {0};

    add_notice(&batch, node, true, "");
    post(posix->notices, &batch);
    buffer_free(&batch);
}

static void await(void *context, uint64_t number, double patience)
{
    struct notices *notices = ((struct posix *)context)->notices;

    mutex_lock(&notices->mutex);

    double deadline =
        (notices->sending_since > 0 ? notices->sending_since : clock_steady()) + patience;

    while (notices->batches_sent < number && !notices->stopping &&
           condition_wait_until(&notices->sent, &notices->mutex, deadline))
        ;
    mutex_unlock(&notices->mutex);
}

static bool is_referred_to(struct posix *posix, vnode_id id)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);
    bool referred = node && node->references;

    mutex_unlock(&posix->table);
    return referred;
}

static void drop_inode(struct posix *posix, vnode_id node, bool contents)
{
    for (unsigned tries = 0;
         posix->kernel.drop_inode(posix->kernel.context, node, contents) == -ENOENT &&
         tries < RETRIES && is_referred_to(posix, node);
         tries++)
        clock_sleep(FIRST_RETRY_SECONDS * (1 << 2 * tries));
}

static void send_all(struct posix *posix, const struct buffer *batch)
{
    for (struct cursor next = cursor_over(batch); next.left;) {
        struct notice notice = next_notice(&next);

        if (*notice.name)
            posix->kernel.drop_name(posix->kernel.context, notice.node, notice.name);
        else
            drop_inode(posix, notice.node, notice.contents);
    }
}

static bool mentions(const struct buffer *batch, struct name name)
{
    for (struct cursor next = cursor_over(batch); next.left;) {
        struct notice notice = next_notice(&next);

        if (notice.node == name.folder && strcmp(notice.name, name.text) == 0)
            return true;
    }
    return false;
}

int notices_require_sent(struct posix *posix, struct name name, struct error *error)
{
    struct notices *notices = posix->notices;

    mutex_lock(&notices->mutex);

    bool pending = mentions(&notices->batch, name) || mentions(&notices->queue, name);

    mutex_unlock(&notices->mutex);
    return pending ? error_posix(error, ERROR_CHANGED, ESTALE, "%s has just changed", name.text)
                   : 0;
}

static void *send_notices(void *argument)
{
    struct posix *posix = argument;
    struct notices *notices = posix->notices;

    mutex_lock(&notices->mutex);
    while (!notices->stopping) {
        if (!notices->queue.length) {
            pthread_cond_wait(&notices->queued, &notices->mutex.raw);
            continue;
        }
        notices->batch = notices->queue;
        notices->queue = (struct buffer){0};
        notices->batches_taken++;
        notices->sending_since = clock_steady();
        mutex_unlock(&notices->mutex);
        step_reached("notices.taken");
        send_all(posix, &notices->batch);
        mutex_lock(&notices->mutex);
        buffer_free(&notices->batch);
        notices->batches_sent++;
        notices->sending_since = 0;
        pthread_cond_broadcast(&notices->sent);
    }
    mutex_unlock(&notices->mutex);
    return NULL;
}

int notices_start(struct posix *posix, struct error *error)
{
    struct notices *notices = posix->notices = xcalloc(1, sizeof(*notices));

    mutex_init(&notices->mutex, LOCK_LEAF);
    condition_init(&notices->queued);
    condition_init(&notices->sent);
    if (thread_start(&notices->thread, "mount-notify", send_notices, posix, error) < 0)
        return -1;
    notices->running = true;
    notices->observer = (struct store_observer){posix, note, await};
    posix->store->observer = &notices->observer;
    return 0;
}

void notices_stop(struct posix *posix)
{
    struct notices *notices = posix->notices;

    if (!notices || !notices->running)
        return;
    posix->store->observer = NULL;
    mutex_lock(&notices->mutex);
    notices->stopping = true;
    pthread_cond_signal(&notices->queued);
    pthread_cond_broadcast(&notices->sent);
    mutex_unlock(&notices->mutex);
    pthread_join(notices->thread, NULL);
    notices->running = false;
}

void notices_free(struct posix *posix)
{
    struct notices *notices = posix->notices;

    if (!notices)
        return;
    buffer_free(&notices->queue);
    pthread_cond_destroy(&notices->sent);
    pthread_cond_destroy(&notices->queued);
    mutex_destroy(&notices->mutex);
    free(notices);
}
