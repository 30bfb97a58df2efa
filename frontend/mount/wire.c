/*
 * The messages on their way to libfuse and back, and the parts of the protocol that 3.14 predates.
 *
 * Passthrough (Linux 6.9) lets the kernel use a backing file directly. HANDLE_KILLPRIV_V2 (5.11)
 * makes tierd clear set-id bits, and spares the kernel a request for an attribute at every write.
 * A request is handled and answered on one thread, so the state here is the thread's.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/step.h"
#include "frontend/mount/session.h"

/* From version 7.40 of <linux/fuse.h>, which gives these fields their names. */
#define INIT_PASSTHROUGH (1U << (37 - 32))
#define OPEN_PASSTHROUGH (1U << 7)
#define STACK_DEPTH_OFFSET (offsetof(struct fuse_init_out, flags2) + sizeof(uint32_t))
#define BACKING_ID_OFFSET (offsetof(struct fuse_open_out, open_flags) + sizeof(uint32_t))

struct backing_map {
    int32_t fd;
    uint32_t flags;
    uint64_t padding;
};

#define BACKING_OPEN _IOW(FUSE_DEV_IOC_MAGIC, 1, struct backing_map)
#define BACKING_CLOSE _IOW(FUSE_DEV_IOC_MAGIC, 2, uint32_t)

/* The kernel gives out ids in turn, and no more than this many threads get one at once. */
#define UNRECORDED_BACKINGS 4096

/* Linux stacks two deep. This leaves room for an overlay on the mount, and for none under it. */
static const uint32_t stack_depth = 1;

static _Thread_local bool answers_init, drops_privileges;
static _Thread_local int32_t next_backing;

bool wire_drops_privileges(void)
{
    return drops_privileges;
}

void wire_pass_through(int backing)
{
    next_backing = backing;
}

int wire_open_backing(void *context, int fd)
{
    struct mount *mount = context;

    if (!mount->passthrough)
        return -ENOTSUP;

    int backing = ioctl(mount->device, BACKING_OPEN, &(struct backing_map){.fd = fd});

    if (backing < 0)
        return -errno;
    mount->agreement->last_backing = backing;
    return backing;
}

void wire_close_backing(void *context, int backing)
{
    struct mount *mount = context;

    if (mount->mounted && ioctl(mount->device, BACKING_CLOSE, &backing) < 0)
        log_debug("cannot close a backing file: %s", strerror(errno));
}

void wire_sweep_backings(struct mount *mount)
{
    int64_t last = mount->agreement->last_backing;
    int64_t first = MAX_OF(last - UNRECORDED_BACKINGS, 1);
    size_t count = (size_t)(MIN_OF(last + UNRECORDED_BACKINGS, INT32_MAX) - first);
    bool *is_used = xcalloc(count, sizeof(bool));

    posix_mark_backings(mount->posix, (int)first, count, is_used);
    for (size_t i = 0; mount->is_inherited && mount->passthrough && i < count; i++) {
        if (!is_used[i]) /* most were closed long ago, or never given out */
            ioctl(mount->device, BACKING_CLOSE, &(int){(int)(first + (int64_t)i)});
    }
    free(is_used);
}

static int send_notice(struct mount *mount, enum fuse_notify_code code, const void *body,
                       size_t length, const char *name, bool may_wait)
{
    struct fuse_out_header header = {.error = (int32_t)code};
    struct buffer notice = {0};

    header.len = (uint32_t)(sizeof(header) + length + (name ? strlen(name) + 1 : 0));
    buffer_add(&notice, &header, sizeof(header));
    buffer_add(&notice, body, length);
    if (name)
        buffer_add_string(&notice, name);

    int result = 0;

    if (may_wait)
        result = keeping_relay(mount->keeping, notice.data, notice.length, &mount->stopping);
    else if (write(mount->device, notice.data, notice.length) < 0)
        result = -errno;
    buffer_free(&notice);
    return result;
}

int wire_drop_name(void *mount, vnode_id folder, const char *name)
{
    struct fuse_notify_inval_entry_out body = {folder, .namelen = (uint32_t)strlen(name)};

    return send_notice(mount, FUSE_NOTIFY_INVAL_ENTRY, &body, sizeof(body), name, true);
}

/* To drop a page, the kernel waits for the read or write that has it locked. */
int wire_drop_inode(void *mount, vnode_id node, bool contents)
{
    struct fuse_notify_inval_inode_out body = {node, contents ? 0 : -1, 0};

    return send_notice(mount, FUSE_NOTIFY_INVAL_INODE, &body, sizeof(body), NULL, contents);
}

int wire_drop_listing(void *mount, vnode_id folder)
{
    struct fuse_notify_inval_inode_out body = {.ino = folder};

    return send_notice(mount, FUSE_NOTIFY_INVAL_INODE, &body, sizeof(body), NULL, false);
}

/* The first daemon decides what to accept, and the others must keep to that. */
static void note_offers(struct mount *mount, const struct fuse_in_header *request)
{
    const struct fuse_init_in *init = (const void *)(request + 1);
    struct agreement *agreement = mount->agreement;

    mount->offers_killpriv = init->flags & FUSE_HANDLE_KILLPRIV_V2;
    if (agreement->has_init)
        return;
    agreement->offers_passthrough = (init->flags & FUSE_INIT_EXT) &&
                                    (init->flags2 & INIT_PASSTHROUGH) &&
                                    store_config(mount->store)->server.passthrough;
    memcpy(&agreement->init, request, MIN_OF(request->len, sizeof(agreement->init)));
    agreement->has_init = true;
}

/* The kernel judges the privilege before it looks at the descriptor. */
static void try_passthrough(struct mount *mount)
{
    mount->passthrough =
        mount->agreement->offers_passthrough && store_config(mount->store)->server.passthrough &&
        ioctl(mount->device, BACKING_OPEN, &(struct backing_map){.fd = -1}) < 0 && errno == EBADF;
}

/* Before a write that must clear the bits, the kernel sends a change that changes nothing. */
static bool change_drops_privileges(const struct fuse_setattr_in *change)
{
    return (change->valid & FATTR_KILL_SUIDGID) || !(change->valid & ~(FATTR_FH | FATTR_LOCKOWNER));
}

void wire_serve(struct mount *mount, struct fuse_in_header *request)
{
    const void *body = request + 1;

    if (echo_answer(mount, request) || statx_answer(mount, request))
        return;
    answers_init = request->opcode == FUSE_INIT;
    if (answers_init)
        note_offers(mount, request);
    drops_privileges =
        mount->offers_killpriv &&
        ((request->opcode == FUSE_SETATTR && change_drops_privileges(body)) ||
         (request->opcode == FUSE_OPEN &&
          (((const struct fuse_open_in *)body)->open_flags & FUSE_OPEN_KILL_SUIDGID)));
    fuse_session_process_buf(mount->session, &(struct fuse_buf){request->len, .mem = request});
}

static void accept_offers(const struct mount *mount, struct fuse_init_out *init)
{
    if (mount->offers_killpriv)
        init->flags |= FUSE_HANDLE_KILLPRIV_V2;
    if (!mount->agreement->offers_passthrough)
        return;
    init->flags |= FUSE_INIT_EXT;
    init->flags2 |= INIT_PASSTHROUGH;
    memcpy((char *)init + STACK_DEPTH_OFFSET, &stack_depth, sizeof(stack_depth));
}

/* The replies to an open and to a create both end in a fuse_open_out. */
static void add_backing(const struct iovec *body)
{
    char *end = (char *)body->iov_base + body->iov_len;
    struct fuse_open_out *opened = (void *)(end - sizeof(*opened));

    opened->open_flags = (opened->open_flags & FOPEN_NOFLUSH) | OPEN_PASSTHROUGH;
    memcpy((char *)opened + BACKING_ID_OFFSET, &next_backing, sizeof(next_backing));
}

static ssize_t send_reply(int unused_fd, struct iovec *parts, int count, void *context)
{
    struct mount *mount = context;
    const struct fuse_out_header *header = parts[0].iov_base;

    (void)unused_fd;
    if (count == 2 && answers_init && parts[1].iov_len >= sizeof(struct fuse_init_out))
        accept_offers(mount, parts[1].iov_base);
    if (count == 2 && next_backing)
        add_backing(&parts[1]);
    next_backing = 0;
    if (header->error && mount->stopping) /* it may have failed only because of that */
        return header->len;
    if (!answers_init && worker_slot()->memo)
        step_reached("mount.answering");

    /* On the descriptor that calls are read from, so that ThreadSanitizer sees their order. */
    ssize_t sent = writev(mount->device, parts, count);

    if (answers_init) {
        int number = errno;

        try_passthrough(mount);
        mount->agreed = true;
        errno = number;
    }
    return sent;
}

static ssize_t read_nothing(int unused_fd, void *unused_data, size_t unused_room,
                            void *unused_context)
{
    (void)unused_fd, (void)unused_data, (void)unused_room, (void)unused_context;
    abort(); /* workers.c reads the requests */
}

int wire_attach(struct mount *mount, struct error *error)
{
    static const struct fuse_custom_io io = {.writev = send_reply, .read = read_nothing};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, (char *[]){"tierd"});

    mount->session =
        must(fuse_session_new(&arguments, &mount_operations, sizeof(mount_operations), mount));
    fuse_opt_free_args(&arguments);

    SCOPED int device = fd_duplicate(mount->device);

    if (device < 0 || (errno = -fuse_session_custom_io(mount->session, &io, device)))
        return error_errno(error, "cannot take over the mount's messages");
    fd_take(&device);
    if (mount->agreement->has_init) /* the kernel ignores an answer that it has had */
        wire_serve(mount, &mount->agreement->init.header);
    return 0;
}
