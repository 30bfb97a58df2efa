/*
 * Telling the kernel of changes that did not come through it, so that it can cache all else. To
 * drop a name it needs the folder's lock, which a call that waits for the committer may hold. So a
 * thread sends the notices, and an HTTP request waits for them once it has let go of its locks.
 *
 * The daemon may end before a notice is sent. The next finds what has become of an inode by
 * comparing it with its vnode. A name is kept in a slab, from before its commit until it is sent.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/mutex.h"
#include "common/base/path.h"
#include "common/base/step.h"
#include "daemon/posix/posix_state.h"

/* A node is unknown to the kernel for a moment after it has been described to it. */
#define RETRIES 6
#define FIRST_RETRY_SECONDS 0.0001

struct changed_name {
    uint64_t is_used;
    uint32_t parent, id;
    char text[PATH_MAX_NAME + 1];
};

_Static_assert(sizeof(struct changed_name) == 272, "see SLABS_FORMAT");

struct notice_batch {
    struct buffer notices; /* each is a u64 node, a u32 for its contents, and a name or "" */
    struct buffer events;
    struct buffer names; /* the u32 numbers of those in the slab that it covers */
};

struct notices {
    struct slab *names;
    pthread_t thread;

    struct mutex mutex;
    pthread_cond_t queued, sent;
    struct notice_batch queue;
    struct buffer sending; /* the notices of the batch that has been taken */
    bool running;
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

static void add_for_node(const struct vnode *node, bool contents, struct buffer *out)
{
    if (contents || !node->will_be_asked)
        add_notice(out, node->id, contents, "");
}

/* For each node with that id, since an edit does not say which incarnation it means. */
static void add_for_id(struct posix *posix, uint32_t id, bool contents, const char *name,
                       struct buffer *out)
{
    for (struct vnode *node = NULL; (node = vnode_next_of(posix, id, node));) {
        if (!*name)
            add_for_node(node, contents, out);
        else if (node->id == ROOT_VNODE || S_ISDIR(node->mode))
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

    add_for_node(node, rewritten, out);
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

static bool is_empty(const struct notice_batch *batch)
{
    return !batch->notices.length && !batch->events.length && !batch->names.length;
}

static void batch_free(struct notice_batch *batch)
{
    buffer_free(&batch->notices);
    buffer_free(&batch->events);
    buffer_free(&batch->names);
}

/* Frees the batch. Gives its ticket, or zero. */
static uint64_t post(struct notices *notices, struct notice_batch *batch)
{
    if (is_empty(batch))
        return 0;
    mutex_lock(&notices->mutex);

    uint64_t number = notices->batches_taken + 1;

    if (!notices->stopping) {
        buffer_add(&notices->queue.notices, batch->notices.data, batch->notices.length);
        buffer_add(&notices->queue.events, batch->events.data, batch->events.length);
        buffer_add(&notices->queue.names, batch->names.data, batch->names.length);
    }
    pthread_cond_signal(&notices->queued);
    mutex_unlock(&notices->mutex);
    batch_free(batch);
    return number;
}

static void keep_name(struct notices *notices, const struct edit *edit, struct buffer *numbers)
{
    struct changed_name *name = slab_take(notices->names);

    name->parent = edit->parent;
    name->id = edit->id;
    snprintf(name->text, sizeof(name->text), "%s", edit->text);
    slab_fence();
    name->is_used = true;
    buffer_add_u32(numbers, slab_number(notices->names, name));
}

static void foresee(void *context, const struct edits *edits, struct buffer *memo)
{
    struct posix *posix = context;

    mutex_lock(&posix->table);
    for (const struct edit *edit = edits->items; edit < edits->items + edits->count; edit++) {
        if ((edit->kind == EDIT_ADD_NAME || edit->kind == EDIT_DROP_NAME) &&
            vnode_is_known(posix, edit->parent))
            keep_name(posix->notices, edit, memo);
    }
    mutex_unlock(&posix->table);
}

static uint64_t note(void *context, const struct edits *edits, const struct buffer *memo)
{
    struct posix *posix = context;
    struct notice_batch batch = {0};

    if (memo->length)
        buffer_add(&batch.names, memo->data, memo->length);
    mutex_lock(&posix->table);
    for (size_t i = 0; i < edits->count; i++) {
        add_for_edit(posix, &edits->items[i], &batch.notices);
        events_add(posix, edits, i, &batch.events);
    }
    mutex_unlock(&posix->table);
    return post(posix->notices, &batch);
}

void notices_post_rewritten(struct posix *posix, vnode_id node)
{
    struct notice_batch batch = {0};

    add_notice(&batch.notices, node, true, "");
    post(posix->notices, &batch);
}

void notices_resume(struct posix *posix)
{
    struct notices *notices = posix->notices;
    struct notice_batch batch = {0};
    struct inode inode;
    struct error gone;

    mutex_lock(&posix->table);
    EACH_RECORD (struct changed_name, name, notices->names) {
        add_for_edit(posix,
                     &(struct edit){EDIT_DROP_NAME, name->id, name->parent, .text = name->text},
                     &batch.notices);
        buffer_add_u32(&batch.names, slab_number(notices->names, name));
    }
    EACH_RECORD (struct vnode, node, posix->vnodes) {
        if (node->mode && vnode_get(posix, node->id, &inode, NULL, &gone) == 0)
            add_for_inode(posix, &inode, &batch.notices);
    }
    mutex_unlock(&posix->table);
    post(notices, &batch);
}

static void await(void *context, uint64_t number, double patience)
{
    struct notices *notices = ((struct posix *)context)->notices;

    mutex_lock(&notices->mutex);

    double deadline =
        (notices->sending_since > 0 ? notices->sending_since : clock_steady()) + patience;

    while (notices->batches_sent < number && notices->running && !notices->stopping &&
           condition_wait_until(&notices->sent, &notices->mutex, deadline))
        ;
    mutex_unlock(&notices->mutex);
}

/* The kernel may long since have forgotten a node whose count a crash has left too high. */
static bool is_referred_to(struct posix *posix, vnode_id id)
{
    mutex_lock(&posix->table);

    struct vnode *node = vnode_find(posix, id);
    bool referred = node && node->references && !node->is_inherited;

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

    bool pending = mentions(&notices->sending, name) || mentions(&notices->queue.notices, name);

    mutex_unlock(&notices->mutex);
    return pending ? error_posix(error, ERROR_CHANGED, ESTALE, "%s has just changed", name.text)
                   : 0;
}

/* Hold the mutex, which this lets go of meanwhile. */
static void send_queue(struct posix *posix)
{
    struct notices *notices = posix->notices;
    struct notice_batch batch = notices->queue;

    notices->queue = (struct notice_batch){0};
    notices->sending = batch.notices;
    notices->batches_taken++;
    notices->sending_since = clock_steady();
    mutex_unlock(&notices->mutex);
    step_reached("notices.taken");
    send_all(posix, &batch.notices);
    mutex_lock(&notices->mutex);
    notices->sending = (struct buffer){0};

    bool are_sent = !notices->stopping;

    mutex_unlock(&notices->mutex);
    for (struct cursor next = cursor_over(&batch.names); are_sent && next.left;)
        slab_give_back(notices->names, slab_at(notices->names, cursor_u32(&next)));
    if (batch.events.length)
        step_reached("events.due");
    events_send(posix, &batch.events);
    batch_free(&batch);
    mutex_lock(&notices->mutex);
    notices->batches_sent++;
    notices->sending_since = 0;
    pthread_cond_broadcast(&notices->sent);
}

static void *send_notices(void *argument)
{
    struct posix *posix = argument;
    struct notices *notices = posix->notices;

    mutex_lock(&notices->mutex);
    while (!notices->stopping) {
        if (is_empty(&notices->queue))
            pthread_cond_wait(&notices->queued, &notices->mutex.raw);
        else
            send_queue(posix);
    }
    mutex_unlock(&notices->mutex);
    return NULL;
}

void notices_init(struct posix *posix, struct slabs *slabs)
{
    struct notices *notices = posix->notices = xcalloc(1, sizeof(*notices));

    notices->names = slab_open(slabs, "names", sizeof(struct changed_name));
    mutex_init(&notices->mutex, LOCK_LEAF);
    condition_init(&notices->queued);
    condition_init(&notices->sent);
    posix->observer.foresee = foresee;
    posix->observer.note = note;
    posix->observer.await = await;
}

int notices_start(struct posix *posix, struct error *error)
{
    struct notices *notices = posix->notices;
    int result = thread_start(&notices->thread, "mount-notify", send_notices, posix, error);

    mutex_lock(&notices->mutex);
    notices->running = result == 0;
    mutex_unlock(&notices->mutex);
    return result;
}

void notices_stop(struct posix *posix)
{
    struct notices *notices = posix->notices;

    mutex_lock(&notices->mutex);
    notices->stopping = true;
    pthread_cond_signal(&notices->queued);
    pthread_cond_broadcast(&notices->sent);
    mutex_unlock(&notices->mutex);
}

void notices_join(struct posix *posix)
{
    if (posix->notices->running)
        pthread_join(posix->notices->thread, NULL);
}

void notices_free(struct posix *posix)
{
    struct notices *notices = posix->notices;

    batch_free(&notices->queue);
    pthread_cond_destroy(&notices->sent);
    pthread_cond_destroy(&notices->queued);
    mutex_destroy(&notices->mutex);
    free(notices);
}
