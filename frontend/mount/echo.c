/*
 * Answering the herald. It is shown the name as it was before the event, and its call then succeeds
 * on a ghost: a node that stands for nothing, and that the kernel may not cache. No call of a
 * herald's that could change anything ever reaches the store, even under a later daemon.
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "frontend/mount/helpers.h"
#include "frontend/mount/herald.h"
#include "frontend/mount/session.h"

/* Another program's look-up may put the name into the kernel's cache as it is now. */
#define MOST_TRIES 4
#define POLL_SECONDS 0.02
#define GHOST_ID UINT32_MAX /* no inode's node ends in this */
#define GHOST_SECONDS 60

struct echo {
    int link; /* or -1 */
    _Atomic pid_t herald;
    atomic_bool is_under_way;

    struct mutex mutex; /* guards the rest */
    const struct name_event *event;
    bool has_shown_source;
};

static bool is_herald(pid_t pid)
{
    char *path = xasprintf("/proc/%d/comm", pid);
    struct buffer name = {0};
    bool is = read_small_file(AT_FDCWD, path, 64, &name) == 0
                  ? strcmp(buffer_text(&name), HERALD_NAME "\n") == 0
                  : errno != ENOENT && errno != ESRCH;

    buffer_free(&name);
    free(path);
    return is;
}

/* A process id is used again, so those of heralds that have ended are dropped when they are met. */
static bool is_former_herald(struct agreement *agreement, pid_t pid)
{
    for (size_t i = 0; pid && i < MOST_HERALDS; i++) {
        int32_t listed = pid;

        if (agreement->heralds[i] != pid)
            continue;
        if (is_herald(pid))
            return true;
        atomic_compare_exchange_strong(&agreement->heralds[i], &listed, 0);
    }
    return false;
}

static bool is_name(struct name name, const struct fuse_in_header *request, const char *text)
{
    return name.folder && name.folder == request->nodeid && strcmp(name.text, text) == 0;
}

static struct fuse_entry_out ghost(const struct fuse_in_header *request, bool is_folder)
{
    return (struct fuse_entry_out){.nodeid = request->unique << 32 | GHOST_ID,
                                   .attr_valid = GHOST_SECONDS,
                                   .attr = {.ino = GHOST_ID,
                                            .mode = (is_folder ? S_IFDIR : S_IFREG) | ACCESSPERMS,
                                            .nlink = 1,
                                            .uid = request->uid,
                                            .gid = request->gid}};
}

/* False for a folder on the way, which is looked up as for anyone. */
static bool answer_lookup(struct mount *mount, const struct fuse_in_header *request)
{
    const struct name_event *event = mount->echo->event;
    const char *name = (const char *)(request + 1);
    struct fuse_entry_out entry = ghost(request, event->is_folder);

    if (is_name(event->from.name, request, name)) {
        mount->echo->has_shown_source = true;
        request_answer(mount->device, request, 0, &entry, sizeof(entry));
    } else if (is_name(event->to.name, request, name)) {
        request_answer(mount->device, request, ENOENT, NULL, 0);
    } else {
        return false;
    }
    return true;
}

/* Had the kernel taken the source from its cache, a success would have it bury or move a real one.
 */
static void answer_change(struct mount *mount, const struct fuse_in_header *request)
{
    uint32_t opcode = request->opcode;
    struct {
        struct fuse_entry_out entry;
        struct fuse_open_out opened;
    } made = {ghost(request, opcode == FUSE_MKDIR), {.open_flags = FOPEN_NOFLUSH}};
    bool takes = opcode == FUSE_UNLINK || opcode == FUSE_RMDIR || opcode == FUSE_RENAME2;

    if (opcode == FUSE_CREATE)
        request_answer(mount->device, request, 0, &made, sizeof(made));
    else if (opcode == FUSE_MKDIR)
        request_answer(mount->device, request, 0, &made.entry, sizeof(made.entry));
    else
        request_answer(mount->device, request, takes && mount->echo->has_shown_source ? 0 : EBUSY,
                       NULL, 0);
}

static bool changes_nothing(uint32_t opcode)
{
    return opcode == FUSE_GETATTR || opcode == FUSE_GETXATTR || opcode == FUSE_FLUSH ||
           opcode == FUSE_RELEASE || opcode == FUSE_FORGET || opcode == FUSE_BATCH_FORGET ||
           opcode == FUSE_INTERRUPT || opcode == OPCODE_STATX;
}

bool echo_answer(struct mount *mount, const struct fuse_in_header *request)
{
    struct echo *echo = mount->echo;
    bool is_ours = request->pid && (pid_t)request->pid == echo->herald, is_answered = true;

    if (changes_nothing(request->opcode) ||
        (!is_ours && !is_former_herald(mount->agreement, (pid_t)request->pid)))
        return false;
    mutex_lock(&echo->mutex);
    if (!is_ours || !echo->event) /* of all errors, this leaves the kernel's cache as it is */
        request_answer(mount->device, request, EINTR, NULL, 0);
    else if (request->opcode == FUSE_LOOKUP)
        is_answered = answer_lookup(mount, request);
    else
        answer_change(mount, request);
    mutex_unlock(&echo->mutex);
    return is_answered;
}

bool echo_concerns(struct mount *mount, struct name name)
{
    struct echo *echo = mount->echo;
    struct fuse_in_header request = {.nodeid = name.folder};

    if (!echo->is_under_way)
        return false;
    mutex_lock(&echo->mutex);

    bool concerns = echo->event && (is_name(echo->event->from.name, &request, name.text) ||
                                    is_name(echo->event->to.name, &request, name.text));

    mutex_unlock(&echo->mutex);
    return concerns;
}

static void end_herald(struct echo *echo)
{
    if (echo->link < 0)
        return;
    kill(echo->herald, SIGKILL);
    helper_reap(echo->herald);
    close_quietly(&echo->link);
    echo->link = -1;
    echo->herald = 0;
}

/* It gets no order until it is listed, so that a later daemon knows it too. */
static bool start_herald(struct mount *mount)
{
    struct echo *echo = mount->echo;
    _Atomic int32_t *place = mount->agreement->heralds, *end = place + MOST_HERALDS;
    struct error error;
    pid_t pid;

    while (place < end && is_former_herald(mount->agreement, *place))
        place++;
    if (place == end)
        return false;
    echo->link = helper_spawn(HERALD_ROLE, mount->config_path, mount->point, &pid, &error);
    if (echo->link < 0) {
        log_warning("%s", error.message);
        return false;
    }
    echo->herald = pid;
    *place = pid;
    return true;
}

static void set_event(struct echo *echo, const struct name_event *event)
{
    mutex_lock(&echo->mutex);
    echo->event = event;
    echo->has_shown_source = false;
    echo->is_under_way = event != NULL;
    mutex_unlock(&echo->mutex);
}

/* Gives the errno of the herald's call. */
static int give_order(struct mount *mount, const struct herald_order *order)
{
    struct echo *echo = mount->echo;
    bool is_sent = (echo->link >= 0 || start_herald(mount)) &&
                   link_send(echo->link, order, sizeof(*order), -1);
    int32_t number;

    while (is_sent && !mount->stopping && !link_wait(echo->link, POLL_SECONDS))
        ;
    if (is_sent && !mount->stopping && link_receive(echo->link, &number, sizeof(number), NULL))
        return number;
    end_herald(echo);
    return EPIPE;
}

static void fill_place(struct herald_place *to, const struct event_place *from)
{
    if (!from->name.folder)
        return;
    snprintf(to->name, sizeof(to->name), "%s", from->name.text);
    snprintf(to->folder, sizeof(to->folder), "%s", from->folder_path);
}

static void drop_place(struct mount *mount, const struct event_place *place)
{
    if (place->name.folder)
        wire_drop_name(mount, place->name.folder, place->name.text);
}

/*
 * A ghost takes the name from a real folder that a program may have entered already. getcwd() fails
 * there until the name is looked up again.
 */
static void restore_names(struct mount *mount, struct herald_order *order)
{
    static const struct name_event nothing;

    order->only_looks = true;
    set_event(mount->echo, &nothing);
    give_order(mount, order);
}

void echo_announce(void *context, const struct name_event *event)
{
    struct mount *mount = context;
    struct herald_order order = {mount->agreement->device_major, mount->agreement->device_minor,
                                 .is_folder = event->is_folder};

    fill_place(&order.from, &event->from);
    fill_place(&order.to, &event->to);
    for (unsigned tries = 0; tries < MOST_TRIES && mount->mounted && !mount->stopping; tries++) {
        set_event(mount->echo, event);
        if (tries) {
            drop_place(mount, &event->from);
            drop_place(mount, &event->to);
        }

        int number = give_order(mount, &order);

        if (!number || number == EBADF)
            break;
    }
    if (event->is_folder && mount->mounted && !mount->stopping)
        restore_names(mount, &order);
    set_event(mount->echo, NULL);
}

struct echo *echo_new(void)
{
    struct echo *echo = xcalloc(1, sizeof(*echo));

    echo->link = -1;
    mutex_init(&echo->mutex, LOCK_LEAF);
    return echo;
}

void echo_free(struct echo *echo)
{
    end_herald(echo);
    mutex_destroy(&echo->mutex);
    free(echo);
}
